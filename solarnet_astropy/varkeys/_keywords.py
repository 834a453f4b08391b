"""All the variable keywords of an HDU (SOLARNET Appendix I)."""

from functools import partial

import numpy as np

from .. import units
from .._threads import cached_property
from .._typing import FileLike, HeaderLike
from ..exceptions import SHORTAGES, SolarnetError
from ..hdu import Extension, Keywords, PartsMapping, Reference, Source, open_header
from ..hdu import parse_reference_list, resolve, scale_name, to_number, without_tag
from ..transforms import Description, Plan, count_axes, declared_distortions, read_axes
from ..transforms import read_distortions
from ._association import Association, Broken, PixelToPixel
from ._columns import StoredValues, read_column, read_image, typed_systems
from ._coordinates import ByCoordinates, coordinate_names
from ._keyword import VariableKeyword, samples_of


class VariableKeywords(PartsMapping[VariableKeyword]):
    """A mapping from keyword, without its tag, to `VariableKeyword`.

    Everything is read at once, so the mapping outlives the file. A keyword that cannot be read
    raises its error when it is asked for, and is listed in `errors`.

    Parameters
    ----------
    header : astropy.io.fits.Header or HDU
        The header with ``VAR_KEYS``.
    fobj : path, binary file or astropy.io.fits.HDUList
        The file that it comes from.

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> hdul = sn.sample.raster()
    >>> sn.VariableKeywords(hdul[0].header, hdul)["T_GRAT"]
    <VariableKeyword T_GRAT: (1, 1, 1, 48) deg_C, pixel-to-pixel>
    """

    _what = "variable keyword"

    def __init__(self, header: HeaderLike | Keywords, fobj: FileLike | Source | None) -> None:
        keywords, source = open_header(header, fobj)
        super().__init__(keywords.at("VAR_KEYS"))
        reader = _Reader(keywords, source)
        stored: dict[str, StoredValues] = {}
        for reference in parse_reference_list(keywords.text("VAR_KEYS"), self._where):
            for column in reference.columns or (None,):
                name = without_tag(column or reference.extension).upper()
                try:
                    stored[name] = reader.stored(reference, column)
                except SHORTAGES:
                    raise
                except SolarnetError as error:
                    self._errors[name] = str(error)
        reader.infer_lengths([item.values for item in stored.values() if item.says_pixel_to_pixel])
        for name, item in stored.items():
            self._add(name, partial(reader.keyword, name, item))
        for name, keyword in self._parts.items():
            association = samples_of(keyword).association
            if isinstance(association, Broken):
                self._errors[name] = association.error

    @property
    def errors(self) -> dict[str, str]:
        """Why keywords could not be read, or not be placed. The latter keep their values."""
        return dict(self._errors)


def _names_by_system(keywords: Keywords) -> dict[str, list[str]]:
    """Return the coordinates of each WCS as its CTYPEs mean them, usable or not."""
    names = {}
    for key in typed_systems(keywords):
        try:
            names[key] = coordinate_names(read_axes(keywords, key, lenient=True)[0])
        except SolarnetError:
            if not key or not names:  # a broken alternate need not spoil the main one
                raise
    return names


class _Reader:
    def __init__(self, keywords: Keywords, source: Source | None) -> None:
        self.keywords, self.source = keywords, source
        self.where = keywords.at("VAR_KEYS")
        self.lengths: tuple[int, ...] = ()
        self._extensions: dict[str, Extension] = {}

    def stored(self, reference: Reference, column: str | None) -> StoredValues:
        if self.source is None:
            raise SolarnetError(f"{self.where}: the values are in the file; pass it too")
        if reference.target not in self._extensions:
            self._extensions[reference.target] = resolve(reference, self.source, self.where)
        extension = self._extensions[reference.target]
        return read_image(extension) if column is None else read_column(extension, column)

    def infer_lengths(self, arrays: list[np.ndarray]) -> None:
        """Use the data's shape; without one, the longest keyword along each axis stands in."""
        if self.keywords.lengths:
            self.lengths = self.keywords.lengths
            return
        try:
            count = count_axes(self.keywords, "")
        except SolarnetError:
            count = max((array.ndim for array in arrays), default=1)
        sizes = np.array([(array.T.shape + (1,) * count)[:count] for array in arrays], dtype=int)
        longest = sizes.reshape(-1, count).max(axis=0, initial=1)
        self.lengths = tuple(np.where(longest > 1, longest, 0).tolist())

    def _looks_pixel_to_pixel(self, item: StoredValues) -> bool:
        """Recognise SST's columns, which have the data's dimensions but no WCSNn."""
        sizes = item.values.T.shape
        alike = all(size in (1, n) for size, n in zip(sizes, self.lengths, strict=False))
        unlabelled = not item.has_coordinates and "WCSNAME" not in item.keywords
        return unlabelled and 1 < len(sizes) <= len(self.lengths) and 1 in sizes and alike

    @cached_property
    def _names(self) -> dict[str, list[str]]:
        return _names_by_system(self.keywords)

    def _plan(self, key: str, wanted: set[str]) -> Plan:
        description, names = Description(self.keywords, self.source, key), self._names[key]
        declared = declared_distortions(self.keywords, description.count, key)
        # A correction in pixels, or before the projection, may move any coordinate.
        matters = any(names[d.coordinate] in wanted or d.records["APPLY"] < 5 for d in declared)
        return Plan(description, read_distortions(description, self.source) if matters else [])

    def _by_coordinates(self, item: StoredValues, where: str) -> Association | None:
        """Associate through the column's WCS that shares the most coordinates with the HDU's."""
        ours = {name for names in self._names.values() for name in names} - {""}
        own = _names_by_system(item.keywords)
        key = max(own, key=lambda key: len(ours & set(own[key])))
        if not (shared := ours & set(own[key])):
            return None
        systems = {next(k for k, names in self._names.items() if name in names) for name in shared}
        plans = [self._plan(system, shared) for system in sorted(systems)]
        column = Description(item.keywords, item.extension.source, key).without_caveats()
        count = count_axes(self.keywords, "" if "" in self._names else min(systems))
        tables = read_distortions(column, item.extension.source)
        return ByCoordinates(plans, count, Plan(column, tables), where)

    def _association(self, item: StoredValues, where: str) -> Association:
        count = len(self.lengths)
        by_pixel = item.says_pixel_to_pixel or self._looks_pixel_to_pixel(item)
        try:
            if by_pixel:  # TDIM may have lost its trailing 1s
                item.values = item.values.reshape(
                    (1,) * (count - item.values.ndim) + item.values.shape
                )
                return PixelToPixel(item.values.shape, self.lengths, where)
            shared = self._by_coordinates(item, where) if item.has_coordinates else None
            return shared or Association(count, self.lengths, where)
        except SolarnetError as error:
            return Broken(PixelToPixel.name if by_pixel else ByCoordinates.name, count, str(error))

    def keyword(self, name: str, item: StoredValues) -> VariableKeyword:
        keywords = self.keywords
        association = self._association(item, keywords.at(name))
        unit, representative = item.unit, keywords.get(name)
        if item.values.dtype.kind in "iufc":
            if isinstance(representative, str) and np.isfinite(to_number(representative)):
                representative = to_number(representative)
            if keywords.comment(name).lstrip().startswith("["):
                own = units.from_comment(keywords.comment(name), where=keywords.at(name))
                unit = unit or own
                if own and own != unit and own.is_equivalent(unit) and representative is not None:
                    representative = own.to(unit, to_number(representative))
        timesys = scale_name(item.keywords.text("TIMESYS", keywords.text("TIMESYS")))
        return VariableKeyword(name, item.values, unit, association, representative, timesys)
