"""Making the HDUs of a new result."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.time import Time

from .._version import version
from ..exceptions import SolarnetError
from ..hdu._extension import Held
from ..hdu._keywords import Keywords, to_number
from ..hdu._renumbering import DISTORTION_KEYS
from ..hdu._source import Record, Source
from ..hdu._writing import image_hdu, remove_cards, set_card, unit_text
from ..observation._content import BOOKKEEPING, Content
from ..observation._history import add_step
from ..observation.operations._storing import auxiliary_hdus, own_records
from ..pixlist._pixel_list import PixelList
from ._cards import COMPONENT_KEYS, MOST_COMPONENTS, describe
from ._components import Component, units_among
from ._parameter import plain
from ._planes import with_planes_at, without_axis
from ._status import FitStatus

# What describes the data's own pixels, or how they were stored, and not the result's.
_OF_THE_DATA = (
    r"VAR_KEYS|PIXLISTS|SIGMADAT|BUNIT|BTYPE|UCD|BLANK|FILENAME|INHERIT|EXT_EXT|EXTVER|META.*"
    r"|DATA(M..|MEAN|MEDN|P\d\d|N?RMS|SKEW|KURT)|N[A-Z]{3,4}PIX|PCT_(?!CMPL).*|X(NAXIS|DIMNA)\d*"
    rf"|[A-Z]{{3,5}}EXT|CHISQAVG|NWIN|PARENT|WCSAXES.?|{DISTORTION_KEYS}|{COMPONENT_KEYS}"
    rf"|{BOOKKEEPING}"
)


@dataclass
class Draft:
    """Everything that goes into a result."""

    components: Sequence[Component]
    chi2: Any = None
    status: Any = None
    parent: Content | None = None
    axis: int | None = None
    name: str = ""
    x_unit: Any = None
    steps: Sequence[tuple[str, str, Mapping[str, Any]]] = (("LINE-FITTING", "LevelP", {}),)
    cards: Mapping[str, Any] = field(default_factory=dict)
    sigma: Any = None  # standard deviations that no keyword can give
    mask: Any = None  # data left out at the user's request
    cube: Any = None  # the planes and their errors, if they are in one array each already
    errors: Any = None


def fitted_axis(parent: Content, axis: int | None) -> tuple[int, int]:
    """Return the pixel axis to fit along (from 0, FITS order), and the place of its coordinate."""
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


def _inherited_header(parent: Content, axis: int, place: int, shape: Sequence[int]) -> fits.Header:
    header, keywords = parent.keywords.flattened(), parent.keywords
    # A single value here would hide the data's variable keyword from SIGMADAT.
    formulas = " ".join(scope.keywords.text("SIGMADAT") for scope in parent.scopes()).upper()
    hiding = [
        re.escape(name) for name in parent.variables if name in re.findall(r"[\w-]+", formulas)
    ]
    remove_cards(header, "|".join([_OF_THE_DATA, *hiding]))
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


def _data_records(parent: Content, name: str, header: fits.Header) -> list[Record]:
    """Refer to data that are in a FITS file, through a placeholder; take along any others."""
    extension, source = parent.extension, parent.extension.source
    path = source.path if source.is_as_on_disk else None
    target = f"./{path.name};{extension.name}" if path else ""
    findable = source.named(extension.name) is extension if extension.name else not extension.index
    if findable and re.fullmatch(r"[^,;\[\]*?]+;[^,;]*", target) and target.isascii():
        own = parent.keywords.flattened()
        remove_cards(own, "INHERIT")
        reference, records = target, [(as_placeholder(own, parent.shape, target), Held(None))]
        records += [(hdu.header.copy(), Held(hdu.data)) for hdu in auxiliary_hdus(parent)]
        set_card(header, "PARENT", target[2:].partition(";")[0], "The parent file")
    else:
        (own, load), *others = own_records(parent)
        reference, records = name, [(image_hdu(load(), own).header, load), *others]
    set_card(records[0][0], "EXTNAME", name)
    set_card(header, "DATAEXT", reference, "The data that were fitted")
    set_card(header, "PARENTXT", reference, "The parent extension")
    return records


def _spread(values: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    values = np.asarray(values)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise SolarnetError(
            f"{what} has the shape {values.shape}, not the result's {shape}"
        ) from None


def _stack(
    planes: Sequence[Any], blank: Any, shape: tuple[int, ...], what: str, dtype: Any = None
) -> Any:
    if all(plane is None for plane in planes):
        return None
    arrays = [_spread(plane, shape, what) for plane in planes if plane is not None]
    cube = np.empty((len(planes), *shape), dtype or np.result_type(np.float32, *arrays))
    for target, plane in zip(cube, planes, strict=True):
        target[...] = blank if plane is None else plane
    return cube


def _cubes(
    draft: Draft, components: Sequence[Component], shape: tuple[int, ...]
) -> tuple[np.ndarray, dict]:
    """Return the result's planes, and its companions' by the keywords that name them."""
    parameters = [parameter for component in components for parameter in component.parameters]
    cube, errors = draft.cube, draft.errors
    if cube is None:
        values = [parameter._values for parameter in parameters]
        cube = _stack(
            values + [plain(draft.chi2)] * (draft.chi2 is not None), np.nan, shape, "a parameter"
        )
        errors = _stack([parameter._error for parameter in parameters], np.nan, shape, "an error")
    status = (
        None if draft.status is None else np.array(_spread(draft.status, shape, "status"), np.uint8)
    )
    companions = {
        "UNCEXT": ("errors", errors),
        "CONSTEXT": (
            "constants",
            _stack([p.constant_mask for p in parameters], 0, shape, "a mask", np.uint8),
        ),
        "INCLEXT": (
            "includes",
            _stack([c.inclusion_mask for c in components], 1, shape, "a mask", np.uint8),
        ),
        "STATEXT": ("status", status),
    }
    return cube, {key: item for key, item in companions.items() if item[1] is not None}


def _weighting(draft: Draft, stem: str, header: fits.Header) -> list[Record]:
    hdus = []
    if draft.sigma is not None:
        set_card(header, "SIGMADAT", f"VALUES:{stem} sigma", "Standard deviations of the data")
        hdus.append(image_hdu(draft.sigma, fits.Header([("EXTNAME", header["SIGMADAT"])])))
    if draft.mask is not None:
        tag = re.sub(r"[,;\[\]]", " ", stem)[:50].strip()
        set_card(header, "MASKEXT", f"MASKPIXLIST[{tag} fit]", "Data left out of the fit")
        hdus.append(PixelList.from_mask(draft.mask, header["MASKEXT"]).to_hdu())
    return [(hdu.header, Held(hdu.data)) for hdu in hdus]


def build(draft: Draft) -> Source:
    """Return the HDUs of a result in the layout of Appendix IX."""
    parent, axis = draft.parent, draft.axis
    values = [p._values for component in draft.components for p in component.parameters]
    if not 0 < len(draft.components) <= MOST_COMPONENTS or any(v is None for v in values):
        raise SolarnetError(f"a result needs 1 to {MOST_COMPONENTS} components, all with values")
    stem = draft.name or (parent.name.replace(";", " ")[:54].strip() if parent else "") or "Fit"
    x_unit, y_unit = units_among(draft.components)
    if parent is None:
        shape = max(map(np.shape, values), key=lambda shape: (len(shape), shape)) or (1,)
        header, records, x_unit = fits.Header(), [], draft.x_unit or x_unit
        if axis is not None and not 0 <= axis <= len(shape):
            raise SolarnetError(f"axis={axis} is not within 0 to {len(shape)}")
    else:
        axis, place = fitted_axis(parent, axis)
        x_unit, y_unit = parent.plan.description.axes[place].unit, parent.unit or y_unit
        shape = tuple(np.delete(parent.padded_shape, -1 - axis).tolist())
        if not shape:
            raise parent.keywords.error("NAXIS", "a result needs at least one other axis")
        header = _inherited_header(parent, axis, place, shape)
        records = _data_records(parent, stem, header)
    components = [component._in_units(x_unit, y_unit) for component in draft.components]
    for component in components:
        component._rules(strict=True)
    set_card(header, "XUNIT1", unit_text(x_unit or u.one), "Unit of the absorbed coordinate")
    if Keywords(header).text("LEVEL")[:2] in ("L0", "L1", "L2"):
        set_card(header, "LEVEL", "L3")
    cube, companions = _cubes(draft, components, shape)
    cards: dict[str, Any] = dict.fromkeys(("EXTNAME", "RESEXT"), f"{stem} results")
    cards |= {
        "OBS_HDU": 2,
        "SOLARNET": solarnet_level(header),
        "BTYPE": "Fit Parameter",
    }
    cards |= {"DATE": Time.now().isot[:19], "CREATOR": f"solarnet_astropy {version}"}
    cards |= {key: f"{stem} {suffix}" for key, (suffix, _) in companions.items()}
    cards |= {} if axis is None else {"XDIMEN1": axis + 1}
    if draft.chi2 is not None and (defined := np.isfinite(cube[-1])).any():
        cards["CHISQAVG"] = float(np.mean(cube[-1], where=defined, dtype=float))
    for key, value in (cards | dict(draft.cards)).items():
        set_card(header, key, value)
    records += _weighting(draft, stem, header)
    for step in draft.steps:
        add_step(header, *step)
    describe(header, components)
    last = len(shape)
    with_planes = with_planes_at(header, last, last + 1, last, "PARAMETER")
    hdus = [image_hdu(cube, with_planes, primary=True)]
    for key, (_, data) in companions.items():
        hdus.append(image_hdu(data, header if key == "STATEXT" else with_planes))
        set_card(hdus[-1].header, "EXTNAME", cards[key])
        if key == "INCLEXT":
            set_card(hdus[-1].header, f"CTYPE{last + 1}", "COMPONENT")
        elif key == "STATEXT":
            hdus[-1].header["COMMENT"] = ", ".join(
                f"{item.value} {item.name}" for item in FitStatus
            )
    path = parent.extension.source.path if parent else None
    return Source([*((hdu.header, Held(hdu.data)) for hdu in hdus), *records], "new result", path)
