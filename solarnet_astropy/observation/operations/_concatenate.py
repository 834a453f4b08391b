"""Stacking repeated rasters or exposures along time.

The stack has the first part's WCS keywords, and distortion tables give every other part its own
coordinates.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

import astropy.units as u
import numpy as np
from astropy.table import Table, vstack
from astropy.time import Time

from ..._blocks import Block, Readable, part, shape_of
from ..._reporting import warn
from ...exceptions import SolarnetError
from ...hdu import Keywords, date, mean_date, remove_cards, resized, set_card, squeezed, to_number
from ...hdu import without_tag
from ...pixlist import PixelList
from ...transforms import Description, Plan, read_distortions
from ...wcs import epoch
from ..base import BlockwiseImages, Correlation, side_by_side
from ..content import ObservationContent
from ..meta import shifted_rows
from ..noise import FromFormula
from ..revision import OBSERVER_KEYS, OTHER_POSITIONS, Revision, StoredTable, Variable, all_lists
from ..revision import corrections, date_text, deviations_of, matrix_kind, read_variables
from ..revision import unchanged_data, unfit_loader, variance_scale_image, wcs_keys
from ..revision import write_correlation, write_deviations, write_lists, write_tables, write_unfit
from ..revision import write_variables
from ._pad import padded

_SAME_TIME = 1e-6  # seconds
_WCS_KEYWORDS = (
    r"(C(TYPE|UNIT|RVAL|DELT|RPIX|NAME|RDER|SYER)\d+|(PC|CD|PV|PS)\d+_\d+|WCS(NAME|AXES)"
    r"|L(ON|AT)POLE|REST(FRQ|WAV)|SPECSYS|RADESYS|EQUINOX)"
)

_MUST_AGREE = ("INSTRUME", "DETECTOR", "SLIT_WID", "WIN_TYPE", "NBIN", "VARNBIN")
# Single values that become variable keywords where the parts differ.
_MAY_DIFFER = (*OBSERVER_KEYS, "OBS_VR", "XPOSURE", "RADCAL", "RASTERNO", "SPIOBSID", "CROTA")


def _time_coordinate(content: ObservationContent) -> int | None:
    return next((n for n, a in enumerate(content.plan.description.axes) if a.kind == "time"), None)


def _with_time_axis(content: ObservationContent) -> ObservationContent:
    """Give the image an axis for each coordinate, and one for its date if none is time."""
    count, keywords = len(content.padded_shape), content.keywords
    if _time_coordinate(content) is not None:
        return content if count == len(content.shape) else padded(content, count)
    middle = mean_date(keywords)
    if middle is None:
        raise keywords.error("DATE-AVG", "there is neither a time axis nor a date to stack by")
    cards: dict[str, str | float] = {"CTYPE": "TIME", "CUNIT": "s", "CRPIX": 1.0, "CRVAL": 0.0}
    numbered = {f"{stem}{count + 1}": value for stem, value in (cards | {"CDELT": 1.0}).items()}
    return padded(content, count + 1, numbered | {"DATEREF": date_text(middle, keywords)})


def _world(plan: Plan, place: int, first: Plan) -> np.ndarray:
    """Return a coordinate of a part's pixels, in the first part's unit and from its DATEREF."""
    axes, keywords = [own.description.axes for own in (plan, first)], plan.description.keywords
    kinds = [[axis.kind if axis.kind == "time" else axis.name for axis in own] for own in axes]
    if kinds[0] != kinds[1] or not axes[0][place].unit.is_equivalent(axes[1][place].unit):
        raise keywords.error(
            f"CTYPEi{plan.description.key}", f"{kinds[0]} does not join {kinds[1]}"
        )
    values = axes[0][place].unit.to(axes[1][place].unit, plan.values_of(place))
    if axes[0][place].kind != "time":
        return values
    starts = [epoch(own.description) for own in (plan, first)]
    if starts[0] is None or starts[1] is None:
        raise keywords.error("DATEREF", "every part needs it, to be placed in time")
    return values + (starts[0] - starts[1]).to_value(axes[1][place].unit)


def _in_time_order(parts: Sequence[ObservationContent]) -> list[ObservationContent]:
    place = _time_coordinate(parts[0])
    assert place is not None
    return sorted(parts, key=lambda own: float(_world(own.plan, place, parts[0].plan).min()))


def _check_one_window(parts: Sequence[ObservationContent]) -> None:
    first = parts[0].plan
    for place, axis in enumerate(first.description.axes):
        if axis.kind == "spectral":
            arrays = [_world(content.plan, place, first) for content in parts]
            for content, own in zip(parts, arrays, strict=True):
                limit = max(np.ptp(arrays[0]) / 2, 1e-3 * abs(own.mean()))
                if abs(own.mean() - arrays[0].mean()) > limit:
                    raise content.keywords.error(
                        f"CRVAL{place + 1}", "this is another spectral window"
                    )


def _check_successive(parts: Sequence[ObservationContent], seconds: np.ndarray, axis: int) -> None:
    """Refuse parts whose times overlap, as when one exposure is given twice."""
    means = seconds.mean(axis=tuple(n for n in range(seconds.ndim) if n != axis))
    own = np.split(means, np.cumsum([content.shape[axis] for content in parts])[:-1])
    for n in range(1, len(parts)):
        if own[n].min() < own[n - 1].max() + _SAME_TIME:
            raise parts[n].keywords.error(
                "DATE-BEG",
                f"its times overlap those of {parts[n - 1].keywords.where}. Give each exposure "
                "once, and cut parts that alternate in time into pieces that do not",
            )


def _stacked_coordinate(
    parts: Sequence[ObservationContent], plans: Sequence[Plan], axis: int, place: int
) -> np.ndarray:
    arrays = [_world(plan, place, plans[0]) for plan in plans]
    return side_by_side(arrays, [content.shape[axis] for content in parts], axis)


def _linear_time(
    first: ObservationContent, place: int, times: np.ndarray, axis: int
) -> dict[str, float | str]:
    """Return the cards of a time axis that passes through the first and the last exposure."""
    description, n = first.plan.description, place + 1
    own, number = description.axes[place], times.ndim - axis
    means = times.mean(axis=tuple(k for k in range(times.ndim) if k != axis))
    cadence = float(means[-1] - means[0]) / max(len(means) - 1, 1) or 1.0
    # Along other axes, as across a raster, time keeps its rate.
    rates = own.cdelt * description.matrix[place] * (not own.algorithm)
    rates[number - 1] = cadence
    centre = description.middle() + 1 - description.crpix
    centre[number - 1] = 0
    cards: dict[str, float | str] = {f"CTYPE{n}": own.name, f"CRPIX{number}": 1.0}
    cards[f"CRVAL{n}"] = float(means[0] - rates @ centre)
    uses_cd = matrix_kind(first.keywords) == "CD"
    cards |= {} if uses_cd else {f"CDELT{n}": cadence}
    for j, rate in enumerate(rates if uses_cd else rates / cadence, 1):
        key = f"{'CD' if uses_cd else 'PC'}{n}_{j}"
        if key in first.keywords or rate != (not uses_cd and j == n):
            cards[key] = float(rate)
    return cards


def _alternate_tables(
    parts: Sequence[ObservationContent], keywords: Keywords, key: str, axis: int
) -> list[StoredTable]:
    """Return the tables that give each part its own alternate coordinates in the stack."""
    plans = []
    for content in parts:
        description = Description(content.keywords, content.source, key)
        if description.count != len(content.shape):
            raise content.keywords.error(f"WCSAXES{key}", "it has more axes than the data")
        plans.append(Plan(description, read_distortions(description, content.source)))
    plain = Plan(Description(keywords, parts[0].source, key))
    return corrections(plain, partial(_stacked_coordinate, parts, plans, axis))


def _join_coordinates(revision: Revision, parts: Sequence[ObservationContent], axis: int) -> None:
    first, place = parts[0], _time_coordinate(parts[0])
    assert place is not None
    plans = [content.plan for content in parts]
    times = _stacked_coordinate(parts, plans, axis, place)
    _check_one_window(parts)
    _check_successive(parts, first.plan.description.axes[place].unit.to("s", times), axis)
    shape = (*first.shape[:axis], times.shape[axis], *first.shape[axis + 1 :])
    header = resized(first.keywords.flattened(), shape)
    description, cards = first.plan.description, {}
    shares_a_table = any(place in a.places and len(a.places) > 1 for a in description.algorithms)
    if not shares_a_table:
        cards = _linear_time(first, place, times, axis)
        for remove in (revision.remove, lambda pattern: remove_cards(header, pattern)):
            remove(rf"P[SV]{place + 1}_\d+")
    for key, value in cards.items():
        revision.set(key, value)
        set_card(header, key, value)
    keywords = Keywords(header, first.keywords.where)
    plain = Plan(Description(keywords, first.source))
    tables = {"": corrections(plain, partial(_stacked_coordinate, parts, plans, axis))}
    for key in sorted({key for content in parts for key in wcs_keys(content.keywords)[1:]}):
        try:
            tables[key] = _alternate_tables(parts, keywords, key, axis)
        except SolarnetError as error:
            warn(f"the alternate WCS {key!r} is left out of the stack: {error}")
            tables[key] = []
            revision.remove(_WCS_KEYWORDS + key)
    write_tables(revision, tables)


class _Stacked(BlockwiseImages):
    """Images or numbers, each of which broadcasts against its part, joined along an axis."""

    def __init__(
        self, images: Sequence[Readable | float], shapes: Sequence[tuple[int, ...]], axis: int
    ) -> None:
        self.images, self.axis = images, axis
        self.starts = np.cumsum([0, *(shape[axis] for shape in shapes)]).tolist()
        arrays = [image for image in images if not isinstance(image, int | float)]
        lengths = np.max([(1,) * len(shapes[0]), *(array.shape for array in arrays)], axis=0)
        self.shape = (*lengths[:axis].tolist(), self.starts[-1], *lengths[axis + 1 :].tolist())
        dtypes = [array.dtype for array in arrays] + [np.dtype("f4")] * (len(arrays) < len(images))
        self.dtypes = (np.result_type(*dtypes).newbyteorder("="),)

    def compute(self, block: Block) -> tuple[np.ndarray, ...]:
        wanted, pieces = block[self.axis], []
        for image, start, stop in zip(self.images, self.starts, self.starts[1:], strict=False):
            own = slice(max(wanted.start, start) - start, min(wanted.stop, stop) - start)
            if own.start < own.stop:
                inside = (*block[: self.axis], own, *block[self.axis + 1 :])
                pieces.append(np.broadcast_to(part(image, inside), shape_of(inside)))
        return (np.concatenate(pieces, self.axis),)


def _joined_flags(loaders: list[Callable[[], np.ndarray]], shapes: list, axis: int) -> np.ndarray:
    return _Stacked([load() for load in loaders], shapes, axis).whole()[0]


class _Joiner:
    def __init__(self, parts: Sequence[ObservationContent], axis: int) -> None:
        self.parts, self.axis, self.revision = parts, axis, Revision(parts[0])
        self.shapes = [content.shape for content in parts]
        self.starts = np.cumsum([0, *(shape[axis] for shape in self.shapes)]).tolist()
        self.shape = (*self.shapes[0][:axis], self.starts[-1], *self.shapes[0][axis + 1 :])
        self.revision.keeps_pixels = False

    def stacked(self, images: Sequence[Readable | float]) -> _Stacked:
        return _Stacked(images, self.shapes, self.axis)

    def _joined_values(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        axis = self.axis - len(self.shape)
        if all(a.shape[axis] == 1 and np.array_equal(a, arrays[0]) for a in arrays):
            return arrays[0]
        return side_by_side(arrays, [shape[axis] for shape in self.shapes], axis)

    def _variable(self, name: str, found: Sequence[dict[str, Variable]]) -> Variable | None:
        """Join one keyword. A part that has only a single value for it gives that."""
        model = next((own[name] for own in found if name in own), Variable(np.zeros(0)))
        arrays = []
        for content, own in zip(self.parts, found, strict=True):
            value = content.keywords.get(name)
            if name in own:
                item = own[name]
                same = item.unit == model.unit
                arrays.append(
                    item.values if same else (item.values * item.unit).to_value(model.unit)
                )
            elif value is None or not model.is_placed:
                return None
            else:
                plain = value if model.values.dtype.kind == "U" else to_number(value)
                arrays.append(
                    np.full([1] * len(self.shape), value if type(value) is int else plain)
                )
        if not model.is_placed:
            alike = all(np.array_equal(array, arrays[0]) for array in arrays)
            return Variable(arrays[0] if alike else np.concatenate(arrays), model.unit, False)
        values = self._joined_values(arrays)
        if name == "CRLN_OBS":
            values = np.unwrap(values, period=360, axis=self.axis)
        return Variable(values, model.unit)

    def variables(self, operands: Sequence[str]) -> tuple[dict[str, Variable], dict[str, Variable]]:
        """Return the variable keywords of the first part, and those of the stack."""
        found = [read_variables(content) for content in self.parts]
        single = [
            n for n in (*_MAY_DIFFER, *operands) if len({c.keywords.get(n) for c in self.parts}) > 1
        ]
        joined = {}
        for name in dict.fromkeys([*(name for own in found for name in own), *single]):
            try:
                item, cause = self._variable(name, found), "not every part has it"
            except (ValueError, TypeError) as error:
                item, cause = None, str(error)
            if item is not None:
                joined[name] = item
            else:
                warn(f"{self.parts[0].keywords.at(name)}: left out of the stack: {cause}")
                self.revision.remove(re.escape(name))
        return found[0], joined

    def noise_and_variables(self) -> None:
        sigmas, revision = [content.sigma for content in self.parts], self.revision
        if len({sigma is None for sigma in sigmas}) > 1:
            raise self.parts[0].keywords.error(
                "SIGMADAT", "some parts have an uncertainty, some none"
            )
        formulas = [sigma.formula for sigma in sigmas if isinstance(sigma, FromFormula)]
        is_shared = len(formulas) == len(sigmas) and len({f.text for f in formulas}) == 1
        is_shared &= len({content.keywords.get("SIGMADAT") for content in self.parts}) == 1
        modelled = [c for c in self.parts if "SIGMADAT" not in c.keywords]
        constants = [c.instrument.noise_constants(c.keywords) for c in modelled]
        is_shared &= all(own == constants[0] for own in constants)
        old, new = self.variables(
            [n for n in formulas[0].names if n != "VARSCALE"] if is_shared else []
        )
        scale = None
        if sigmas[0] is not None and not is_shared:
            images = [deviations_of(content, content.sigma) for content in self.parts]  # type: ignore[arg-type]
            write_deviations(revision, revision.realised(self.stacked(images))[0])
            revision.remove("VARSCALE")
            new.pop("SIGMADAT", None)
        elif "VARSCALE" in revision.keywords:
            image = revision.realised(self.stacked([c.variance_scale for c in self.parts]))[0]
            scale = variance_scale_image(revision, image, revision.keywords.number("VARSCALE", 1.0))
        write_variables(revision, old, new, scale, anew=True)

    def correlation(self) -> None:
        found = [c.correlation for c in self.parts if c.correlation is not None]
        if found:
            axes = {axis for own in found for axis in own.neighbours}
            means = {n: float(np.mean([own.neighbours.get(n, 0) for own in found])) for n in axes}
            variance = float(np.mean([own.variance for own in found]))
            shared = float(np.mean([own.shared for own in found]))
            write_correlation(self.revision, Correlation(means, variance, shared))

    def lists(self) -> None:
        """Merge the parts' pixel lists of each kind, moved to their place in the stack."""
        groups: dict[tuple[str, bool], tuple[str, list[Table]]] = {}
        count = len(self.shape)
        for content, start in zip(self.parts, self.starts, strict=False):
            for pixels in all_lists(content):
                key = squeezed(without_tag(pixels.name)), content.is_masked(pixels.name)
                rows = shifted_rows(
                    pixels, count, count - 1 - self.axis, start, content.shape[self.axis]
                )
                groups.setdefault(key, (pixels.name, []))[1].append(rows)
        lists: list[PixelList] = []
        masked = []
        for (_, is_masked), (name, tables) in groups.items():
            table = vstack(tables, metadata_conflicts="silent")
            is_taken = any(pixels.name == name for pixels in lists)
            table.meta["name"] = f"{without_tag(name)}[{len(lists)}]" if is_taken else name
            lists.append(PixelList(table))
            masked += [lists[-1].name] * is_masked
        write_lists(self.revision, lists, masked)

    def unfit(self) -> None:
        shapes = [content.unfit_shape for content in self.parts]
        if all(shape is not None for shape in shapes):
            lengths = np.max(shapes, axis=0).tolist()  # type: ignore[arg-type]
            lengths[self.axis] = self.starts[-1]
            load = partial(_joined_flags, [*map(unfit_loader, self.parts)], self.shapes, self.axis)
            write_unfit(self.revision, tuple(lengths), load)

    def dates(self) -> None:
        revision, keywords = self.revision, self.revision.keywords
        times: dict[str, list[Time]] = {}
        for key in ("DATE-BEG", "DATE-AVG", "DATE-END"):
            own = [date(content.keywords, key) for content in self.parts]
            times[key] = [] if any(time is None for time in own) else own
        begin, end = min(times["DATE-BEG"], default=None), max(times["DATE-END"], default=None)
        middles = times["DATE-AVG"]
        middle = None
        if middles:  # each exposure counts once, as in the mean of the observers
            seconds = [(time - middles[0]).sec for time in middles]
            middle = middles[0] + np.average(seconds, weights=np.diff(self.starts)) * u.s
        for key, time in (("DATE-BEG", begin), ("DATE-AVG", middle), ("DATE-END", end)):
            revision.remove(key) if time is None else revision.set(key, date_text(time, keywords))
        if begin is not None and end is not None:
            revision.update({"TELAPSE": float((end - begin).sec)})
        revision.remove(
            f"MJD-(AVG|END)|OBT_END|{OTHER_POSITIONS}|DSUN_AU|SOLAR_B0|RSUN_ARC|[XY]CEN"
        )


def _check_alike(parts: Sequence[ObservationContent], axis: int) -> None:
    first = parts[0]
    for content in parts[1:]:
        shapes = [own.shape[:axis] + own.shape[axis + 1 :] for own in (first, content)]
        if shapes[0] != shapes[1]:
            raise content.keywords.error("NAXISn", f"{content.shape} does not join {first.shape}")
        if content.unit != first.unit:
            raise content.keywords.error("BUNIT", f"'{content.unit}' is not '{first.unit}'")
        for key in _MUST_AGREE:
            values = [own.keywords.get(key) for own in (content, first)]
            if values[0] != values[1] and None not in values:
                raise content.keywords.error(key, "{!r} does not join {!r}".format(*values))


def joined(contents: Sequence[ObservationContent]) -> ObservationContent:
    if not contents:
        raise SolarnetError("there are no observations to concatenate")
    parts = _in_time_order([_with_time_axis(content) for content in contents])
    axis = parts[0].axis_of("time")
    assert axis is not None
    _check_alike(parts, axis)
    joiner = _Joiner(parts, axis)
    revision, number = joiner.revision, len(joiner.shape) - axis
    revision.set_data(revision.realised(joiner.stacked(list(map(unchanged_data, parts))))[0])
    _join_coordinates(revision, parts, axis)
    joiner.noise_and_variables()
    joiner.correlation()
    joiner.lists()
    joiner.unfit()
    joiner.dates()
    revision.update({f"PXBEG{number}": 1, f"PXEND{number}": joiner.shape[axis]})
    revision.remove(f"PX(ZERO|STEP){number}")
    files = [content.keywords.text("FILENAME") for content in parts]
    revision.record(
        "CONCATENATION", "concatenate", {"parts": len(parts), "first": files[0], "last": files[-1]}
    )
    stack, sources = revision.finish(), [content.source for content in parts]
    stack.source.other_paths = tuple(p for s in sources for p in (s.path, *s.other_paths) if p)
    return stack
