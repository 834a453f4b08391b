"""Building the HDUs of a new result, from a `Draft` of all that goes into it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import astropy.units as u
import numpy as np
from astropy.io import fits
from numpy.typing import ArrayLike

from ..._typing import AnyHDU, CardValue
from ...exceptions import SolarnetError
from ...hdu import COMPANIONS, DISTORTION_KEYS, PER_COMPONENT, Held, Keywords, Record, Source
from ...hdu import complete_axes, declare_axes, image_hdu, legal_name, remove_cards, set_card, sign
from ...hdu import to_number, unit_text
from ...observation.base import add_step
from ...observation.content import BOOKKEEPING, ObservationContent
from ...observation.meta import plain_name
from ...observation.operations import auxiliary_hdus, is_findable, padded, records_apart
from ..components import ComponentSpec, FitStatus, Weighting, overall_status, plain, units_among
from ._cards import COMPONENT_KEYS, MOST_COMPONENTS, describe
from ._companions import covariance_records, weighting_records
from ._layout import stacked, with_planes_at, without_axis
from ._parent import FINGERPRINT, fingerprint

# Cards that describe the data's own pixels or storage, which a result does not inherit.
_OF_THE_DATA = (
    r"VAR_KEYS|PIXLISTS|SIGMA(DAT|AT)|BUNIT|BTYPE|UCD|BLANK|FILENAME|INHERIT|EXT_EXT|EXTVER|META.*"
    r"|DATA(N?M..|MEAN|MEDN|N?P\d\d|N?RMS|SKEW|KURT)|N[A-Z]{3,4}PIX|PCT_(?!CMPL).*"
    rf"|X(NAXIS|DIMNA)\d*|NBIN\d|BNAME|PARENTXT|{FINGERPRINT}"
    rf"|[A-Z]{{3,5}}EXT|CHISQAVG|NWIN|PARENT|WCSAXES.?|{DISTORTION_KEYS}|{COMPONENT_KEYS}"
    rf"|{BOOKKEEPING}"
    # Data from the IDL pipeline carry the cards of the result that they were saved with.
    r"|ANA_\w+|NXDIM|X(DIM(XT|EX|TY|EN)|TYPE|UNIT)\d|PG(FILENA|EXTNAM)"
)
_ENDING = 14  # characters that the names of a result's companion HDUs may add to its stem
_FACTORS = ("amplitude", "area", "coefficient", "term")  # the roles that scale a component

# A processing step: its kind, the procedure that did it, and its parameters.
Step = tuple[str, str, Mapping[str, object]]
_Planes = Sequence[np.ndarray | None]


@dataclass
class Draft:
    """Everything that goes into a new result."""

    components: Sequence[ComponentSpec]
    chi2: ArrayLike | None = None
    status: ArrayLike | None = None
    parent: ObservationContent | None = None
    axis: int | None = None
    name: str = ""
    x_unit: u.UnitBase | None = None
    steps: Sequence[Step] = (("LINE-FITTING", "LevelP", {}),)
    cards: Mapping[str, CardValue] = field(default_factory=dict)
    # The planes and their errors, if each are one array already, which saves a copy.
    cube: np.ndarray | None = None
    errors: np.ndarray | None = None

    @property
    def stem(self) -> str:
        """What the names of the result's HDUs begin with."""
        inherited = plain_name(self.parent.name) if self.parent else ""
        return legal_name(self.name, _ENDING) or legal_name(inherited, _ENDING) or "Fit"


@dataclass
class _DataContext:
    """What a result takes from its data, or the defaults if it has none."""

    shape: tuple[int, ...]
    axis: int | None  # the fitted one, from 0 in FITS order
    x_unit: u.UnitBase | None
    y_unit: u.UnitBase | None
    header: fits.Header
    records: list[Record]  # the data or their placeholder, and their tables


def fitted_axis(parent: ObservationContent, axis: int | None) -> tuple[int, int]:
    """Return the pixel axis to fit along and the index of its coordinate, from 0 in FITS order."""
    description = parent.plan.description
    own = description.own_axes
    if axis is None:
        spectral = [n for n, item in enumerate(description.axes) if item.kind == "spectral"]
        if not spectral:
            raise parent.keywords.error(
                "CTYPEi", "there is no spectral axis; choose one with axis="
            )
        return own[spectral[0]], spectral[0]
    if axis not in own:
        raise parent.keywords.error("NAXIS", f"axis={axis} is not within 0 to {len(own) - 1}")
    return axis, own.index(axis)


def _inherited_header(
    parent: ObservationContent, axis: int, place: int, shape: Sequence[int]
) -> fits.Header:
    header, keywords = parent.keywords.flattened(), parent.keywords
    # Drop the typical values of variable keywords in SIGMADAT, which would replace their arrays.
    formulas = " ".join(scope.keywords.text("SIGMADAT") for scope in parent.scopes()).upper()
    in_formulas = set(parent.variables) & set(re.findall(r"[\w-]+", formulas))
    remove_cards(header, "|".join([_OF_THE_DATA, *map(re.escape, in_formulas)]))
    for algorithm in parent.plan.description.algorithms:
        if place in algorithm.places and len(algorithm.places) > 1:
            # These make no sense without the absorbed coordinate; the placeholder has them.
            numbers = "|".join(str(n + 1) for n in algorithm.places)
            remove_cards(header, rf"(CTYPE|CUNIT|CRVAL|CDELT)({numbers})|P[SV]({numbers})_\d+")
    header = without_axis(header, axis, shape, place)
    set_card(header, "XTYPE1", keywords.text(f"CTYPE{place + 1}"), "Coordinate absorbed by the fit")
    return header


def solarnet_level(header: fits.Header) -> float:
    """Return SOLARNET for a result, which must be 1 or 0.5 whatever its parent's is."""
    return 1 if to_number(Keywords(header).get("SOLARNET")) == 1 else 0.5


def as_placeholder(header: fits.Header, shape: Sequence[int], reference: str) -> fits.Header:
    """Return the header of an HDU that stands for data in another file."""
    header = image_hdu(None, header).header
    for n, length in (("", len(shape)), *enumerate(shape[::-1], 1)):
        set_card(header, f"XNAXIS{n}", length)
    set_card(header, "EXT_EXT", reference, "Where the data are")
    return header


def data_records(parent: ObservationContent, name: str, header: fits.Header) -> list[Record]:
    """Return the HDUs for a result's data, and name them in ``header``.

    Data in a FITS file get a placeholder that refers to the file. Any other data are included.
    """
    extension, source = parent.extension, parent.extension.source
    records: list[Record]
    path = source.path if source.is_as_on_disk else None
    target = f"./{path.name};{extension.name}" if path else ""
    is_spelled = re.fullmatch(r"[^,;\\\[\]*?]+;[^,;]*", target) and target.isascii()
    if is_spelled and is_findable(extension):
        own = parent.keywords.flattened()
        remove_cards(own, "INHERIT")
        own = as_placeholder(own, parent.shape, target)
        set_card(own, FINGERPRINT, fingerprint(parent), "CRC-32 of the data that were fitted")
        reference, records = target, [(own, Held(None))]
        records += [(hdu.header.copy(), Held(hdu.data)) for hdu in auxiliary_hdus(parent)]
        set_card(header, "PARENT", target[2:].partition(";")[0], "The parent file")
    else:
        (own, load), *others = records_apart(parent)
        remove_cards(own, "EXTVER")  # a reference cannot state a version
        if parent.is_derived and "PARENT" in own:
            set_card(header, "PARENT", own["PARENT"], "The parent file")
        reference, records = name, [(image_hdu(load(), own).header, load), *others]
    set_card(records[0][0], "EXTNAME", name)
    set_card(header, "DATAEXT", reference, "The data that were fitted")
    set_card(header, "PARENTXT", reference, "The parent extension")
    return records


def _broadcast(values: ArrayLike, shape: tuple[int, ...], what: str) -> np.ndarray:
    values = np.asarray(values)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise SolarnetError(
            f"{what} has the shape {values.shape}, not the result's {shape}"
        ) from None


def _stack(planes: _Planes, blank: float, shape: tuple[int, ...], what: str) -> np.ndarray:
    """Return planes as one array, with ``blank`` for the missing ones."""
    known = {n: _broadcast(own, shape, what) for n, own in enumerate(planes) if own is not None}
    return stacked(known, (len(planes), *shape), blank)


def _result_cube(draft: Draft, shape: tuple[int, ...]) -> np.ndarray:
    """Return a plane for each parameter, and then that of chi-square if there is one."""
    if draft.cube is not None:
        return draft.cube
    planes = [parameter.values for c in draft.components for parameter in c.parameters]
    if draft.chi2 is not None:
        planes.append(plain(draft.chi2))
    return _stack(planes, np.nan, shape, "a parameter")


def _companion_cubes(draft: Draft, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Return the errors, masks and statuses that a draft has, by the keywords that name them."""
    components, parameters = draft.components, [p for c in draft.components for p in c.parameters]
    planes: dict[str, _Planes] = {
        "UNCEXT": [p.error for p in parameters] if draft.cube is None else [],
        "CONSTEXT": [p.constant_mask for p in parameters] + [None] * (draft.chi2 is not None),
        "INCLEXT": [c.inclusion_mask for c in components],
        "CSTATEXT": [c.status for c in components],
        "AERREXT": [c.area_error for c in components],
    }
    cubes = {
        key: _stack(own, COMPANIONS[key].blank, shape, f"one of the {COMPANIONS[key].suffix}")
        for key, own in planes.items()
        if any(plane is not None for plane in own)
    }
    if draft.errors is not None:
        cubes["UNCEXT"] = draft.errors
    if draft.status is not None:
        cubes["STATEXT"] = np.array(_broadcast(draft.status, shape, "status"), np.uint8)
    elif (statuses := cubes.get("CSTATEXT")) is not None:
        cubes["STATEXT"] = overall_status(statuses[[c.status is not None for c in components]])
    return {key: cubes[key] for key in COMPANIONS if key in cubes}


def _weighting(draft: Draft, shape: tuple[int, ...]) -> Weighting:
    """Return the weighting that the components were fitted with, if it suits the new parent."""
    found = next((c.weighting for c in draft.components if c.weighting is not None), None)
    has_same_points = draft.components[0].stored_values()[0].shape == shape
    if found is None or draft.parent is None or not has_same_points:
        return Weighting()
    is_suited = found.sigma is None or found.sigma.shape in ((), draft.parent.shape)
    return found if is_suited else replace(found, sigma=None)


def _context_without_data(draft: Draft) -> _DataContext:
    x_unit, y_unit = units_among(draft.components)
    shapes = [values.shape for c in draft.components for values in c.stored_values()]
    shape = max(shapes, key=lambda shape: (len(shape), shape)) or (1,)
    if draft.axis is not None and not 0 <= draft.axis <= len(shape):
        raise SolarnetError(f"axis={draft.axis} is not within 0 to {len(shape)}")
    return _DataContext(shape, draft.axis, draft.x_unit or x_unit, y_unit, fits.Header(), [])


def _context_of_data(draft: Draft, parent: ObservationContent) -> _DataContext:
    if len(parent.padded_shape) == 1:  # one spectrum gives a result of one point
        parent = padded(parent, 2, {"CRPIX2": 1.0})
    axis, place = fitted_axis(parent, draft.axis)
    x_unit = parent.plan.description.axes[place].unit
    y_unit = parent.unit or units_among(draft.components)[1]
    shape = tuple(np.delete(parent.padded_shape, -1 - axis).tolist())
    header = _inherited_header(parent, axis, place, shape)
    records = data_records(parent, draft.stem, header)
    return _DataContext(shape, axis, x_unit, y_unit, header, records)


def _own_cards(
    draft: Draft, context: _DataContext, cube: np.ndarray, companions: Iterable[str]
) -> dict[str, CardValue]:
    """Return the cards that mark a header as Level P, apart from those of the components."""
    name = f"{draft.stem} results"
    level = Keywords(context.header).text("LEVEL")
    cards: dict[str, CardValue] = {"LEVEL": "L3"} if level[:2] in ("L0", "L1", "L2") else {}
    cards |= {"EXTNAME": name, "RESEXT": name, "OBS_HDU": 2}
    cards |= {"SOLARNET": solarnet_level(context.header), "BTYPE": "Fit Parameter"}
    cards |= {key: f"{draft.stem} {COMPANIONS[key].suffix}" for key in companions}
    if context.axis is not None:
        cards["XDIMEN1"] = context.axis + 1
    if draft.chi2 is not None and (defined := np.isfinite(cube[-1])).any():
        cards["CHISQAVG"] = float(np.mean(cube[-1], where=defined, dtype=float))
    return cards | dict(draft.cards)


def _image_hdus(
    header: fits.Header, stem: str, cube: np.ndarray, companions: Mapping[str, np.ndarray]
) -> list[AnyHDU]:
    """Return the result and its companions, each with the whole header."""
    last = cube.ndim - 1
    with_planes = with_planes_at(header, last, last + 1, last, "PARAMETER")
    hdus = [image_hdu(cube, with_planes, primary=True)]
    for key, data in companions.items():
        hdu = image_hdu(data, header if COMPANIONS[key].axes == "points" else with_planes)
        set_card(hdu.header, "EXTNAME", f"{stem} {COMPANIONS[key].suffix}")
        if key in PER_COMPONENT:
            set_card(hdu.header, f"CTYPE{last + 1}", "COMPONENT")
        if key in ("STATEXT", "CSTATEXT"):
            hdu.header["COMMENT"] = ", ".join(f"{item.value} {item.name}" for item in FitStatus)
        hdus.append(hdu)
    return hdus


def build(draft: Draft) -> Source:
    """Return the HDUs of a result in the layout of Appendix IX."""
    has_values = all(p.values is not None for c in draft.components for p in c.parameters)
    if not (0 < len(draft.components) <= MOST_COMPONENTS and has_values):
        raise SolarnetError(f"a result needs 1 to {MOST_COMPONENTS} components, all with values")
    parent = draft.parent
    context = _context_without_data(draft) if parent is None else _context_of_data(draft, parent)
    components = [c.in_units(context.x_unit, context.y_unit) for c in draft.components]
    for component in components:
        component.rules(strict=True)  # refuses a unit that does not suit its role
    cube, companions = _result_cube(draft, context.shape), _companion_cubes(draft, context.shape)
    _fill_excluded(cube, components)

    header = context.header
    sign(header)
    x_unit = unit_text(context.x_unit or u.one)
    set_card(header, "XUNIT1", x_unit, "Unit of the absorbed coordinate")
    for key, value in _own_cards(draft, context, cube, companions).items():
        set_card(header, key, value)
    extras = weighting_records(_weighting(draft, context.shape), header, draft.stem)
    covariances = [component.covariance for component in components]
    extras += covariance_records(header, draft.stem, covariances, context.shape)
    for step in draft.steps:
        add_step(header, *step)
    describe(header, components)

    hdus = _image_hdus(header, draft.stem, cube, companions)
    records: list[Record] = [(hdu.header, Held(hdu.data)) for hdu in hdus]
    records += context.records[:1]
    for own, _ in records:
        complete_axes(own)
        declare_axes(own)
    records += [*context.records[1:], *extras]
    source = Source(records, "new result", parent.source.path if parent else None)
    source.other_paths = parent.source.other_paths if parent else ()
    return source


def _stand_ins(component: ComponentSpec) -> list[float]:
    """Return values for an excluded component: its first guesses, or else ones that make it 0."""
    has_all = all(parameter.initial is not None for parameter in component.parameters)
    values = []
    for parameter, role in zip(component.parameters, component.roles(), strict=True):
        scale = parameter.scale or 1.0
        if role in _FACTORS and not has_all:
            values.append(0.0 - parameter.offset / scale)
        elif parameter.initial is not None:
            values.append(parameter.initial)
        else:  # any value will do, except a width of 0
            values.append(parameter.within_limits(1.0))
    return values


def _fill_excluded(cube: np.ndarray, components: Sequence[ComponentSpec]) -> None:
    """Fill NaN where CMPINCn is 0, and put NaN where INCLEXT is 0 (Appendix IX), in place."""
    planes = iter(cube)
    for component in components:
        own = [next(planes) for _ in component.parameters]
        if not component.included:
            for plane, value in zip(own, _stand_ins(component), strict=True):
                with np.errstate(over="ignore"):  # the cube may be float32
                    plane[np.isnan(plane)] = value
        if component.inclusion_mask is not None:
            for plane in own:
                plane[~np.broadcast_to(component.inclusion_mask, plane.shape)] = np.nan
