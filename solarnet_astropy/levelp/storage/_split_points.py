"""One result from parts that each have some of its points, with its masks, errors and data."""

import re
from collections.abc import Sequence

from ..._reporting import warn
from ...exceptions import MissingNameError, SolarnetError
from ...hdu._cards import remove_cards, set_card
from ...hdu._dependencies import needed_by
from ...hdu._extension import Extension, Held, Source
from ...hdu._keywords import Keywords
from ...hdu._names import squeezed
from ...hdu._references import parse_reference
from ...hdu._result_companions import DATA_CUBES, companions_with
from ...observation.meta._parts import files_of, is_meta, leaves, split_axes
from ...observation.meta._row import differ
from ...observation.meta._stitch import rows_of, stitched_parts
from ._cards import COMPONENT_KEYS
from ._draft import as_placeholder
from ._layout import Grid
from ._parent import Parent

# What gives the planes their meaning. A part's limits, guesses and priors may be its own.
_MEANING = re.compile(
    r"ANA_(NCMP|MISS)|SIGMAAT|(CMP(_NP|TYP|NAM|MUL|INC)|X(TYPE|DIMEN|DIMTY|UNIT))\d+"
    r"|(PUNIT|PCONS|PTR[AB]|PTIE[AB]?)\d+[A-Z]"
)


def _axes_of_others(grid: Grid, fitted: int | None, axis: int) -> dict[str, int]:
    """Return what one of a result's axes is in the HDUs that lack its parameter axis."""
    point = axis - (axis > grid.parameter_axis)
    of_data = point + (fitted is not None and fitted <= point)
    found = dict.fromkeys(("DATAEXT", "SIGMADAT", *companions_with("data")), of_data)
    found |= dict.fromkeys(companions_with("points"), point)
    # An axis that joining adds comes after the axis of the pairs.
    found |= dict.fromkeys(companions_with("pairs"), point + (point >= len(grid.shape)))
    if grid.parameter_axis == 0:  # the IDL pipeline has the fitted axis in its place
        found |= dict.fromkeys(DATA_CUBES, axis)
    return found


def _data_of(parent: Parent) -> Extension | None:
    """Return a part's data, or if those are not at hand their placeholder."""
    try:
        return parent.data
    except MissingNameError:
        return parent.described


def _data_hdus(parents: Sequence[Parent], axes: Sequence[int]) -> list[Extension]:
    """Return the data of the whole, first, and what they need; nothing if none are known."""
    found = [hdu for hdu in map(_data_of, parents) if hdu is not None]
    if len(found) < len(parents):
        return []
    whole, *others = stitched_parts(found, axes).source.extensions
    if all(hdu.keywords.integer("NAXIS", 0) for hdu in found):
        return [whole, *others]
    header = as_placeholder(whole.header, whole.keywords.shape or (), f"./;{whole.name}")
    return [Extension(whole.source, 0, header, Held(None)), *others]


def _names_data_of_all(whole: Extension) -> bool:
    """Tell whether DATAEXT already names the data of every point, and not those of one part."""
    parent = Parent(whole, Grid.of(whole.keywords))
    return parent.described is not None and not parent.misfit


def _with_data(
    whole: Extension, parts: Sequence[Extension], meta: Extension | None, axes: Sequence[int]
) -> Extension:
    """Return the whole in a source that has its data too, or a placeholder for them."""
    header, own = whole.header.copy(), whole.source.extensions[1:]

    def among(others: Sequence[Extension]) -> Extension:
        hdus = {(squeezed(hdu.name), hdu.version): hdu for hdu in (*others, *own)}
        records = [(header.copy(), whole.load), *((h.header, h.load) for h in hdus.values())]
        source = Source(records, whole.source.label, whole.source.path)
        source.other_paths = files_of([whole, *others])
        return source.extensions[0]

    for holder in filter(None, (meta, parts[0])):
        bare = Extension(holder.source, holder.index, header, whole.load)
        if _names_data_of_all(found := among(needed_by(bare))):
            return found
    try:
        data = _data_hdus([Parent(part, Grid.of(part.keywords)) for part in parts], axes)
    except SolarnetError as error:
        warn(f"{whole.keywords.at('DATAEXT')}: the result is read without its data: {error}")
        data = []
    if data:
        name = data[0].keywords.text("EXT_EXT", data[0].name)
        set_card(header, "DATAEXT", name)
    elif not parse_reference(Keywords(header).text("DATAEXT")).path:
        remove_cards(header, "DATAEXT")
    return among(data)


def _of_one_fit(parts: Sequence[Extension]) -> list[Extension]:
    """Refuse parts whose planes mean different things, and drop their other differing cards."""
    keys = dict.fromkeys(key for part in parts for key in part.keywords)
    for key in filter(_MEANING.fullmatch, keys):
        for part in parts:
            if differ([parts[0], part], key):
                own, first = part.keywords.get(key), parts[0].keywords.get(key)
                raise part.keywords.error(
                    key, f"{own!r}, but {first!r} in {parts[0].where}: another fit?"
                )
    unlike = [key for key in keys if re.fullmatch(COMPONENT_KEYS, key) and differ(parts, key)]
    found = [Extension(p.source, p.index, p.header.copy(), p.load) for p in parts]
    for part in found:
        remove_cards(part.header, "|".join(unlike) or "(?!)")
    return found


def _joined(parts: Sequence[Extension], axes: Sequence[int], meta: Extension | None) -> Extension:
    grid = Grid.of(parts[0].keywords)
    others = {n: _axes_of_others(grid, Parent(parts[0], grid).axis, n) for n in axes}
    whole = stitched_parts(_of_one_fit(parts), axes, meta, others)
    if "DATAEXT" not in whole.keywords:
        return whole
    return _with_data(whole, parts, meta, [others[axis]["DATAEXT"] for axis in axes])


def with_all_points(extensions: Sequence[Extension]) -> list[Extension]:
    """Return the parts of a result that are left once it is joined along all but its planes."""
    parts = [leaf for extension in extensions for leaf in leaves(extension)]
    meta = extensions[0] if len(extensions) == 1 and is_meta(extensions[0]) else None
    if len(parts) == 1 and meta is None:
        return parts
    plane = Grid.of(parts[0].keywords).parameter_axis
    numbers = split_axes((meta or parts[0]).keywords).values()
    axes = sorted({abs(number) - 1 for number in numbers if number < 0 or meta is None})
    if not (points := [axis for axis in axes if axis != plane]):
        return parts
    if plane not in axes:
        return [_joined(parts, points, meta)]
    return [_joined(row, points, None) for row in rows_of(parts, [plane])]
