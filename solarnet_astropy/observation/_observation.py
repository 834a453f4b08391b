"""One observational HDU."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from astropy.table import Table

from .._blocks import Block, blocks, everything
from .._reporting import printable, require, warn
from ..exceptions import SolarnetError
from ..hdu._dependencies import needed_by
from ..hdu._extension import Extension, Held
from ..hdu._external import resolve
from ..hdu._keywords import Keywords
from ..hdu._references import parse_reference
from ..hdu._source import OnDisk, Source
from ..hdu._writing import image_hdu
from ..pixlist._pixel_list import PixelList, PixelLists
from ..pixlist._reading import KINDS, kind_of
from ..varkeys._keywords import VariableKeywords
from ..wcs._solarnet_wcs import SolarnetWCS
from ._constituents import is_meta
from ._cropping import crop_slices
from ._cube import make_cube
from ._history import history_table
from ._sigma import Scope, Sigma, read_sigma
from ._stitching import stitched

if TYPE_CHECKING:
    from ndcube import NDCube

FLAGGED = tuple(dict.fromkeys(KINDS.values()))
_BLOCK = 2**15


class _Pieces:
    """An image that dask can read piece by piece, on any worker."""

    def __init__(self, load: OnDisk | np.ndarray, shape: tuple[int, ...]) -> None:
        self._load, self.shape, self.ndim = load, shape, len(shape)
        self.dtype = self[(slice(0, 1),) * self.ndim].dtype

    def __getitem__(self, block: Any) -> np.ndarray:
        values = self._load(block) if isinstance(self._load, OnDisk) else self._load[block]
        return values.astype(values.dtype.newbyteorder("="))


def _flags(
    data: np.ndarray, block: Block, blanks: list[float], lists: list[PixelList]
) -> np.ndarray:
    mask = ~np.isfinite(data) if data.dtype.kind == "f" else np.isin(data, blanks)
    for pixels in lists:
        pixels._boxes.flag(mask, [piece.start for piece in block])
    return mask


def float_type(data: Any) -> np.dtype:
    """Return single precision for data that have no more."""
    return np.result_type(data.dtype.newbyteorder("="), np.float32)


class Observation:
    """An observation of a file from `open`. Each part is read when it is first used.

    Attributes
    ----------
    name : str
        Its ``EXTNAME``, which may be empty.
    """

    _wcs_class = SolarnetWCS

    def __init__(
        self, _extension: Extension, _chunks: Any = None, _kinds: Iterable[str] = FLAGGED
    ) -> None:
        self._listed, self._chunks, self._kinds = _extension, _chunks, tuple(_kinds)
        self.name = _extension.name

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._listed, self._chunks, self._kinds)

    @cached_property
    def _extension(self) -> Extension:
        return stitched(self._listed) if is_meta(self._listed) else self._listed

    @property
    def _keywords(self) -> Keywords:
        return self._extension.keywords

    @cached_property
    def header(self) -> fits.Header:
        """A copy of the header, with any inherited cards."""
        return self._keywords.flattened()

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The data's shape in NumPy order; `None` if the data were removed."""
        return self._keywords.shape

    @cached_property
    def unit(self) -> u.UnitBase | None:
        """The unit of ``BUNIT``."""
        return self._keywords.unit("BUNIT")

    @cached_property
    def _image_extension(self) -> Extension:
        keywords, source = self._keywords, self._extension.source
        if "EXT_EXT" in keywords and not keywords.integer("NAXIS", 0):
            return resolve(
                parse_reference(keywords.text("EXT_EXT")), source, keywords.at("EXT_EXT")
            )
        return self._extension

    @cached_property
    def _array(self) -> np.ndarray:
        return self._image_extension.image()

    @cached_property
    def data(self) -> Any:
        """The image as astropy reads it, memory-mapped where possible; or a dask array."""
        if self._chunks is None:
            return self._array
        load = self._image_extension.load
        pieces = _Pieces(load if isinstance(load, OnDisk) else self._array, self._known_shape)
        meta = np.empty((0,) * pieces.ndim, pieces.dtype)
        return require("dask.array", "dask").from_array(pieces, self._chunks, name=False, meta=meta)

    @property
    def _known_shape(self) -> tuple[int, ...]:
        return self.shape or self._array.shape

    @cached_property
    def wcs(self) -> SolarnetWCS:
        """The coordinates, distortions included."""
        return self._wcs_class(self._keywords, self._extension.source)

    @cached_property
    def variables(self) -> VariableKeywords:
        """The variable keywords."""
        return VariableKeywords(self._keywords, self._extension.source)

    @cached_property
    def pixel_lists(self) -> PixelLists:
        """The pixel lists."""
        return PixelLists(self._keywords, self._extension.source)

    @cached_property
    def history(self) -> Table:
        """The processing steps, one a row, with their parameters parsed into dictionaries."""
        return history_table(self._keywords, self._extension.source)

    def _by_block(self, function: Callable[[np.ndarray, Block], Any], dtype: Any) -> Any:
        """Compute one value per pixel from the data, lazily for a dask array."""
        if self._chunks is not None:

            def on_chunk(data: np.ndarray, block_info: Any = None) -> np.ndarray:
                block = tuple(slice(*ends) for ends in block_info[0]["array-location"])
                return np.broadcast_to(function(data, block), data.shape).astype(dtype)

            return self.data.map_blocks(on_chunk, meta=np.empty((0,) * self.data.ndim, dtype))
        result = np.empty(self._array.shape, dtype)
        for block in blocks(result.shape, _BLOCK):
            result[block] = function(self._array[block], block)
        return result

    def _flagger(self, kinds: Iterable[str]) -> Callable[[np.ndarray, Block], np.ndarray]:
        """Return the function from a block of the data, and where it is, to its mask."""
        kinds = {kinds} if isinstance(kinds, str) else set(kinds)
        if unknown := kinds - {*FLAGGED, "other"}:
            raise SolarnetError(f"unknown kinds {sorted(unknown)}; there are {[*FLAGGED, 'other']}")
        for name, error in self.pixel_lists.errors.items():
            if kind_of(name) in kinds:
                warn(f"{error}; those pixels are missing from the mask")
        keywords, blanks = self._image_extension.keywords, []
        if "BLANK" in keywords and keywords.integer("BITPIX", 0) > 0:
            blank, zero = keywords.number("BLANK", 0), keywords.number("BZERO", 0)
            # IDL gives BLANK for unsigned data as the value after BZERO, which cannot be stored.
            stored = blank < 2 ** (keywords.integer("BITPIX", 0) - 1) or not zero
            blanks = [blank + zero if stored else blank]
        lists = [pixels for pixels in self.pixel_lists.values() if pixels.kind in kinds]
        return partial(_flags, blanks=blanks, lists=lists)

    def _values(self, kinds: Iterable[str] = (), block: Block | None = None) -> np.ndarray:
        """Return a copy of the data as floats, with NaN where they are masked."""
        block = block or everything(self._array.shape)
        values = self._array[block].astype(float_type(self._array))
        values[self._flagger(kinds)(self._array[block], block)] = np.nan
        return values

    def get_mask(self, kinds: Iterable[str] = ()) -> Any:
        """Return a mask that is True at undefined pixels and at those of some pixel lists.

        Parameters
        ----------
        kinds : sequence of str, optional
            The kinds of list to add, as in `PixelList.kind`. By default none.

        Returns
        -------
        numpy.ndarray or dask array
        """
        flagger = self._flagger(kinds)
        if self._chunks is not None:
            return self._by_block(flagger, bool)
        return flagger(self._array, everything(self._array.shape))

    @cached_property
    def mask(self) -> Any:
        """True at undefined pixels and at those in a pixel list of any kind but ``"other"``."""
        return self.get_mask(self._kinds)

    def _noise_cards(self) -> dict[str, Any]:
        """Return an instrument's own noise model, as SIGMADAT and the constants that it names."""
        return {}

    def _scopes(self, model: dict[str, Any] | None = None) -> list[Scope]:
        source = self._extension.source
        own = Scope(self._keywords, source, self.variables)
        model = model or ({} if own.has("SIGMADAT") else self._noise_cards())
        if not model:
            return [own]
        return [Scope(Keywords(fits.Header(model), self._keywords.where), source), own]

    @cached_property
    def _sigma(self) -> Sigma | None:
        return read_sigma(self._scopes(), self._known_shape)

    def _deviations(self, sigma: Any) -> StdDevUncertainty:
        values = self._by_block(sigma, float_type(self.data))
        return StdDevUncertainty(values, unit=self.unit, copy=False)

    @cached_property
    def uncertainty(self) -> StdDevUncertainty | None:
        """The standard deviations from ``SIGMADAT``, or else the instrument's model, if any."""
        return None if self._sigma is None else self._deviations(self._sigma)

    @cached_property
    def cube(self) -> "NDCube":
        """The observation as an `~ndcube.NDCube`, with unit, WCS, mask and uncertainty.

        Its variable keywords follow slicing. All are in ``meta``, and those that vary along
        one axis also in ``extra_coords``.
        """
        data, wcs = self.data, self.wcs
        spare = (np.newaxis,) * (wcs.pixel_n_dim - data.ndim)
        try:
            sigma = self.uncertainty
        except SolarnetError as error:
            sigma = None
            warn(f"the cube has no uncertainty: {error}")
        if sigma is not None:  # a cube takes over the object that it is given
            sigma = StdDevUncertainty(sigma.array[spare], unit=self.unit, copy=False)
        errors = self.variables.errors
        usable = {name: item for name, item in self.variables.items() if name not in errors}
        parts = {"wcs": wcs, "unit": self.unit, "mask": self.mask[spare], "uncertainty": sigma}
        return make_cube(data[spare], self._keywords, usable, **parts)

    def crop(self, sky: Any = None, wavelength: Any = None, time: Any = None) -> "NDCube":
        """Return the smallest part of `cube` with every pixel whose centre is in all the ranges.

        Parameters
        ----------
        sky : astropy.coordinates.SkyCoord or pair of them, optional
            Opposite corners of a box in the observation's longitude and latitude.
        wavelength : pair of astropy.units.Quantity, optional
            The ends of a spectral range.
        time : pair of astropy.time.Time or str, optional
            The ends of a time range.

        Returns
        -------
        ndcube.NDCube
            With all its axes, even those left with one pixel.
        """
        return self.cube[crop_slices(self.wcs, sky, wavelength, time)]

    def with_data(self, data: Any, kinds: Iterable[str] | None = None) -> Self:
        """Return the observation with other data, such as filled or despiked values.

        Parameters
        ----------
        data : array-like or astropy.units.Quantity
            Of the same shape.
        kinds : sequence of str, optional
            The kinds of pixel list that are still to be masked. By default the same.

        Returns
        -------
        Observation
        """
        values = np.array(data.to_value(self.unit) if isinstance(data, u.Quantity) else data)
        if values.shape != self._known_shape:
            raise self._keywords.error("NAXISn", f"the shape is {self.shape}, not {values.shape}")
        source = self._extension.source
        records = [(hdu.header, hdu.load) for hdu in needed_by(self._extension, parents=False)]
        own = image_hdu(values, self.header, primary=True).header, Held(values)
        changed = Source([own, *records], f"{source.label} (changed)", source.path)
        changed.memo["origin"] = source.memo.get("origin", source)
        return type(self)(
            changed.extensions[0], self._chunks, self._kinds if kinds is None else kinds
        )

    def _unfit_pixels(self) -> Any:
        """Return where, apart from the mask, an instrument's data should not be fitted."""
        return None

    def _line_name(self, wavelength: u.Quantity) -> str:
        """Return what an instrument's line list calls a line."""
        return ""

    def __repr__(self) -> str:
        shape = self._listed.keywords.shape
        return printable(f"<{type(self).__name__} {self.name!r}: shape {shape}>")
