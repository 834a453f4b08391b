"""The auxiliary HDUs of a stitched HDU: those that are split alike are joined too."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
from astropy.io import fits
from astropy.table import Column, Table, vstack

from ..._reporting import warn
from ...exceptions import SolarnetError
from ...hdu import Extension, Held, Keywords, Record, Source, needed_by, parse_reference
from ...hdu import read_table, remove_cards, resized, resolve, set_card, squeezed, table_hdu
from ...pixlist import PixelList, list_in
from ...transforms import count_axes, declared_distortions, own_pixel_axes, read_axes, split_ctype
from ...varkeys import typed_systems
from ..base import Joined
from ._parts import plain_name, split_axes
from ._row import COMMON, Row, differ, shifted_rows

_STORAGE = ("BITPIX", "BZERO", "BSCALE", "BLANK")
_NAMES_ONE = re.compile(r"(?!RESEXT|DATAEXT)[A-Z]{3,5}EXT|XDIMXT\d|SIGMADAT")
_UNITS = re.compile(r"BUNIT|TUNIT\d+")
_NAMES_TAB = re.compile(r"PS(\d+)_0([A-Z]?)")


def same_data(hdus: Sequence[Extension]) -> bool:
    def contents(hdu: Extension) -> list[np.ndarray]:
        if not hdu.is_table:
            return [np.zeros(0) if hdu.data is None else hdu.data]
        names = hdu.column_names
        return [np.array(names), *(hdu.column(n) for n in range(1, len(names) + 1))]

    first = contents(hdus[0])
    return all(
        len(own) == len(first)
        and all(
            np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")
            for a, b in zip(own, first, strict=True)
        )
        for own in map(contents, hdus[1:])
    )


def _length(hdu: Extension, axis: int) -> int:
    return (*(hdu.keywords.lengths or ()), *[1] * (axis + 1))[axis]


def joined_image(header: fits.Header, hdus: Sequence[Extension], axis: int) -> Record:
    """Return images as one, which is read when it is first needed."""
    count = max(axis + 1, *(len(hdu.keywords.lengths or ()) for hdu in hdus))
    lengths = np.array([[_length(hdu, n) for n in range(count)] for hdu in hdus])
    if np.delete(lengths - lengths[0], axis, axis=1).any() or differ(hdus, "BUNIT"):
        raise _unstitchable(hdus[0], "its other lengths or its unit differ")
    if differ(hdus, "ACORCMP"):
        raise _unstitchable(hdus[0], "its planes are of other components (ACORCMP)")
    whole = [*lengths[0, :axis], lengths[:, axis].sum(), *lengths[0, axis + 1 :]]
    if unlike := any(differ(hdus, key) for key in _STORAGE):
        remove_cards(header, "BZERO|BSCALE|BLANK")
    remove_cards(header, "CHECKSUM|DATASUM")
    return resized(header, [int(n) for n in whole[::-1]]), Joined(list(hdus), count, axis, unlike)


def _unstitchable(hdu: Extension, cause: str) -> SolarnetError:
    return hdu.keywords.error("EXTNAME", f"it differs between the parts, unstitchably: {cause}")


def _grid(table: Extension, dimension: int) -> tuple[float, float]:
    """Return the coordinate of a distortion table's first element, and its step."""
    crpix, crval, cdelt = (
        table.keywords.number(f"{stem}{dimension + 1}", float(stem == "CDELT"))
        for stem in ("CRPIX", "CRVAL", "CDELT")
    )
    return crval + (1 - crpix) * cdelt, cdelt


def _is_per_pixel(table: Extension, dimension: int, size: int) -> bool:
    """Tell whether a distortion table has one value for its part, or one for each pixel."""
    length = _length(table, dimension)
    return length == 1 or (length == size and _grid(table, dimension) == (1, 1))


def _refuse_other_cards(hdus: Sequence[Extension], keys: re.Pattern[str], *but: str) -> None:
    for key in dict.fromkeys(key for hdu in hdus for key in hdu.keywords):
        if keys.fullmatch(key) and key not in but and differ(hdus, key):
            raise _unstitchable(hdus[0], f"its {key} differs")


def _are_consecutive(hdus: Sequence[Extension], axis: int) -> bool:
    """Tell whether the CRPIX of some images place each right after the one before."""
    crpix = [hdu.keywords.number(f"CRPIX{axis + 1}", np.nan) for hdu in hdus]
    return bool(np.allclose(-np.diff(crpix), [_length(hdu, axis) for hdu in hdus[:-1]]))


def owned_by(meta: Extension | None) -> list[Extension]:
    """Return the HDUs in a Meta-HDU's file that are about the whole, and not about a part."""
    if meta is None:
        return []
    part = meta.source.named(plain_name(meta.name))
    theirs = needed_by(part) if part else []
    return [
        hdu
        for hdu in needed_by(meta, parents=False)
        if hdu not in theirs and max(split_axes(hdu.keywords).values(), default=0) <= 0
    ]


class Companions:
    """Stitches the HDUs that the parts name, such as distortion tables and images of noise.

    Most are split along the same axis as the data. ``axes`` gives the axis of those that are
    not, by the keyword that names them.
    """

    def __init__(
        self, row: Row, header: fits.Header, meta: Extension | None, axes: Mapping[str, int]
    ) -> None:
        self._row, self._header, self._axes = row, header, axes
        self._keywords = Keywords(header.copy(), (meta or row.parts[0]).where)
        self._meta, self._owned = meta, owned_by(meta)

    def _declared_axis(self, hdus: Sequence[Extension]) -> int | None:
        """Return the axis of these HDUs that their METADIM pairs with the data's split axis."""
        own, theirs = split_axes(hdus[0].keywords), split_axes(self._row.parts[0].keywords)
        axes = [number - 1 for number in own.values() if number > 0]
        if len(theirs) <= 1 and len(axes) == 1:
            return axes[0]
        if len(own) == len(theirs):
            keys = [key for key, number in theirs.items() if abs(number) == self._row.axis + 1]
            return next((own[key] - 1 for key in keys if own.get(key, 0) > 0), None)
        # It lacks some of the split axes. It has this one if it changes along the row.
        moved = [axis for axis in axes if differ(hdus, f"CRPIX{axis + 1}")]
        return next(iter(moved or (axes if len(axes) == 1 and not same_data(hdus) else [])), None)

    def _named_axis(self, hdu: Extension) -> int | None:
        """Return the axis that has the CTYPE of the split one."""
        wanted = split_ctype(self._keywords.text(f"CTYPE{self._row.axis + 1}"))[0]
        keys = [key for key in hdu.keywords if re.fullmatch(r"CTYPE\d+", key)]
        found = [key for key in keys if wanted and split_ctype(hdu.keywords.text(key))[0] == wanted]
        return int(found[0][5:]) - 1 if len(found) == 1 else None

    def _image(self, key: str, hdus: Sequence[Extension]) -> Record | None:
        row, header = self._row, hdus[0].header.copy()
        if (axis := self._declared_axis(hdus)) is not None:
            return joined_image(header, hdus, axis)
        if key == "UNFITEXT":  # its flags broadcast against the data
            flags = row.joined([hdu.image() for hdu in hdus], row.axis)
            return resized(header, flags.shape), Held(flags)
        axis = self._named_axis(hdus[0])
        is_curve = squeezed(self._keywords.text(key)).startswith("CURVE:")
        if axis is None and key and not is_curve:
            axis = self._axes.get(key, row.axis)
        if axis is not None and [_length(hdu, axis) for hdu in hdus] == row.sizes:
            return joined_image(header, hdus, axis)
        return None

    def _pixel_dimension(self, table: Extension) -> tuple[int, float | None, float | None] | None:
        """Return the dimension that counts the split axis's pixels, with its OFFSET and SCALE."""
        keywords = self._keywords
        for key in sorted({"", *typed_systems(keywords)}):
            for declared in declared_distortions(keywords, count_axes(keywords, key), key):
                get = declared.records.get
                if declared.is_polynomial or get("EXTVER", 1) != table.version:
                    continue
                for j in range(1, int(get("NAXES", 1)) + 1):
                    if declared.axis(j) == self._row.axis + 1 and get("ASSOCIATE", 1) < 2:
                        return j - 1, get(f"OFFSET.{j}"), get(f"SCALE.{j}")
        return None

    def _distortion(self, hdus: Sequence[Extension]) -> Record | None:
        row, header = self._row, hdus[0].header.copy()
        axis, fed = self._declared_axis(hdus), self._pixel_dimension(hdus[0])
        # A table that is indexed by pixel counts its own part's pixels, so the grids may differ.
        own = [f"{stem}{fed[0] + 1}" for stem in ("CRPIX", "CRVAL", "CDELT")] if fed else []
        if axis is not None and _are_consecutive(hdus, axis):
            _refuse_other_cards(hdus, COMMON, f"CRPIX{axis + 1}", *own[:2])
            return joined_image(header, hdus, axis)
        _refuse_other_cards(hdus, COMMON, *own)
        if fed is None:
            return None
        dimension, offset, scale = fed
        is_plain = not offset and scale in (None, 1)
        if None not in (offset, scale) and _length(hdus[0], dimension) == 1:  # as SST's files do
            if not same_data(hdus):
                raise _unstitchable(hdus[0], "its OFFSET and SCALE select pixels of each part")
            warn(f"{hdus[0].where}: its OFFSET and SCALE are taken to select pixels of the whole")
            return None
        grids = np.array([_grid(hdu, dimension) for hdu in hdus])
        grids[:, 0] += row.starts[:-1]
        if is_plain and np.allclose(grids, grids[0], rtol=0, atol=1e-9) and same_data(hdus):
            return None  # each part has the whole's table, and says where it lies in it
        sizes = row.sizes if is_plain else [1] * len(hdus)
        if not all(_is_per_pixel(h, dimension, n) for h, n in zip(hdus, sizes, strict=True)):
            raise _unstitchable(hdus[0], "it needs a value for each pixel or part")
        table = row.joined([hdu.image() for hdu in hdus], dimension)
        if not is_plain and table.shape[-1 - dimension] > 1:
            raise _unstitchable(hdus[0], "its OFFSET and SCALE count the pixels of each part")
        for key in own:
            set_card(header, key, 1.0)
        return resized(header, table.shape), Held(table)

    def _list(self, key: str, hdus: Sequence[Extension]) -> Record:
        row, axis = self._row, self._axes.get(key, self._row.axis)
        count = max(row.count, axis + 1)
        tables = [
            shifted_rows(list_in(hdu, None), count, axis, start, size)
            for hdu, start, size in zip(hdus, row.starts, row.sizes, strict=False)
        ]
        table = vstack(tables, metadata_conflicts="silent")
        table.meta["name"] = hdus[0].name
        joined = PixelList(table).to_hdu()
        return joined.header, Held(joined.data)

    def _tabulated(self, table: Extension) -> Iterator[tuple[str, str, int, int]]:
        """Yield a table's coordinate arrays that follow the split axis.

        Each comes with its index vector, the place of that axis, and its number of coordinates.
        """
        keywords, groups = self._keywords, {}
        for match in filter(None, map(_NAMES_TAB.fullmatch, keywords)):
            n, key = match.groups()
            is_named = squeezed(keywords.text(match[0])) == squeezed(table.name)
            if is_named and keywords.integer(f"PV{n}_1{key}", 1) == table.version:
                groups[n, key] = keywords.text(f"PS{n}_1{key}")
        for (n, key), column in groups.items():
            matrix = read_axes(keywords, key)[1]
            members = [int(i) - 1 for (i, a), own in groups.items() if (a, own) == (key, column)]
            own_axes, axis = own_pixel_axes(matrix), self._row.axis
            following = [i for i in members if i < len(matrix) > axis and matrix[i, axis]]
            if following and int(n) - 1 == max(following, key=lambda i: own_axes[i] == axis):
                place = keywords.integer(f"PV{n}_3{key}", 1)
                yield column, keywords.text(f"PS{n}_2{key}"), place, len(members)

    def _joined_cells(self, hdus: Sequence[Extension]) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the number and the joined values of each column that follows the split axis."""
        is_declared = any(split_axes(hdu.keywords) for hdu in hdus)
        for column, index, place, count in self._tabulated(hdus[0]):
            cells = [hdu.cell(hdu.column_number(column)).T for hdu in hdus]
            cells = [cell.reshape(1, -1) if count == 1 else cell for cell in cells]
            cells = [cell.reshape(cell.shape + (1,) * (count + 1 - cell.ndim)) for cell in cells]
            if len({np.delete(cell.shape, place).tobytes() for cell in cells}) > 1:
                raise _unstitchable(hdus[0], f"the other lengths of {column!r} differ")
            values = np.moveaxis(np.concatenate(cells, place), place, 0)
            if index:
                knots = np.concatenate([h.cell(h.column_number(index)).ravel() for h in hdus])
                nodes = np.column_stack([knots[: len(values)], values.reshape(len(values), -1)])
                kept = np.sort(np.unique(nodes, axis=0, return_index=True)[1])  # parts may overlap
                steps = np.diff(knots[kept])
                if len(knots) != len(values) or ((steps > 0).any() and (steps < 0).any()):
                    raise _unstitchable(hdus[0], f"the index vectors {index!r} do not follow on")
                values = values[kept]
                yield hdus[0].column_number(index), knots[kept]
            elif [cell.shape[place] for cell in cells] != self._row.sizes and not is_declared:
                continue
            yield hdus[0].column_number(column), np.moveaxis(values, 0, place).T

    def _coordinates(self, hdus: Sequence[Extension]) -> Record | None:
        """Join the -TAB arrays that follow the split axis. All other columns must be common."""
        if same_data(hdus) and self._declared_axis(hdus) is None:
            return None
        if not (joined := dict(self._joined_cells(hdus))):
            return None
        first, columns = read_table(hdus[0], quiet_units=True), []
        for n, column in enumerate(first.itercols(), 1):
            own = [hdu.cell(hdu.column_number(column.name)) for hdu in hdus]
            is_common = all(np.array_equal(cell, own[0]) for cell in own)
            if differ(hdus, f"TUNIT{n}") or not (n in joined or is_common):
                raise _unstitchable(hdus[0], f"so does its column {column.name!r}")
            values = joined.get(n, own[0])
            columns.append(Column([values], column.name, unit=column.unit, meta=column.meta))
        hdu = table_hdu(Table(columns, meta=first.meta))
        return hdu.header, Held(hdu.data)

    def _stitched(self, key: str, hdus: Sequence[Extension]) -> Record:
        first = hdus[0]
        if len(hdus) < len(self._row.parts):
            raise _unstitchable(first, "not every part has it")
        if first.name.upper() == "WCSDVARR":
            found = self._distortion(hdus)
        elif not first.is_table:
            found = None if not first.keywords.integer("NAXIS", 0) else self._image(key, hdus)
        elif "DIMENSION1" in map(squeezed, first.column_names):
            found = self._list(key, hdus)
        else:
            found = self._coordinates(hdus)
        if found is None:
            if not same_data(hdus):
                raise _unstitchable(first, "nothing says along which axis it is split")
            _refuse_other_cards(hdus, _UNITS)
        return found or (first.header.copy(), first.load)

    def _named_by(self, key: str) -> list[Extension]:
        """Return what a keyword names in each part, in that part's file or another."""
        found = []
        for part in self._row.parts:
            text = part.keywords.text(key)
            with suppress(SolarnetError):  # it may be a formula, or a name that is lost
                names = [text, text.partition(":")[2]] if key == "SIGMADAT" else [text]
                local = [name for name in names if name and part.source.named(name)]
                reference = parse_reference(next(iter(local), text))
                found += [resolve(reference, part.source, "")] if text else []
        return found

    def _by_keyword(self) -> Iterator[Record]:
        owned = {squeezed(hdu.name) for hdu in self._owned}
        for key in filter(_NAMES_ONE.fullmatch, self._keywords):
            text, hdus = self._keywords.text(key), self._named_by(key)
            is_elsewhere = bool(parse_reference(text).path)
            files = {hdu.source.path and hdu.source.path.resolve() for hdu in hdus}
            is_the_metas = self._meta is not None and key in self._meta.keywords and is_elsewhere
            if not hdus or squeezed(text) in owned or is_the_metas:
                continue
            if is_elsewhere and len(files) == 1 < len(hdus):  # one for all the parts
                continue
            if key == "SIGMADAT" and differ(self._row.parts, key):
                kinds = {squeezed(part.keywords.text(key))[:7] for part in self._row.parts}
                if kinds != {"VALUES:"}:
                    continue
            record = self._stitched(key, hdus)
            if is_elsewhere:
                set_card(self._header, key, hdus[0].name)
            yield record

    def records(self) -> list[Record]:
        """Return the HDUs that the whole's header needs, which may be made to name them anew."""
        found = Source(list(self._by_keyword()), "").extensions
        first = self._row.parts[0]
        bare = Extension(first.source, first.index, self._header.copy(), first.load)
        wanted = needed_by(bare, parents=False)
        if self._meta is not None:
            bare = Extension(self._meta.source, self._meta.index, bare.header, first.load)
            found += [hdu for hdu in needed_by(bare, parents=False) if hdu in self._owned]
        records = {(squeezed(h.name), h.version): (h.header.copy(), h.load) for h in found}
        for hdu in wanted:
            if (identity := (squeezed(hdu.name), hdu.version)) not in records:
                others = (part.source.named(hdu.name, hdu.version) for part in self._row.parts)
                records[identity] = self._stitched("", list(filter(None, others)))
        return list(records.values())
