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
from .._reporting import printable, warn
from ..exceptions import SolarnetError
from ..hdu._dependencies import needed_by
from ..hdu._extension import Extension, Held
from ..hdu._external import resolve
from ..hdu._keywords import Keywords
from ..hdu._references import parse_reference
from ..hdu._source import Record, Source
from ..hdu._writing import image_hdu, remove_cards
from ..pixlist._pixel_list import PixelList, PixelLists
from ..pixlist._reading import KINDS, kind_of
from ..varkeys._keywords import VariableKeywords
from ..wcs._solarnet_wcs import SolarnetWCS
from ._constituents import is_meta
from ._cropping import crop_slices
from ._cube import make_cube
from ._history import history_table
from ._lazy import dask_image
from ._sigma import Scope, Sigma, read_sigma, sigma_images
from ._stitching import stitched
from ._undefined import blank_value, float_type, undefined

if TYPE_CHECKING:
    from ndcube import NDCube

FLAGGED = tuple(dict.fromkeys(KINDS.values()))
_BLOCK = 2**17


def _flags(
    data: np.ndarray, block: Block, blank: float | None, lists: list[PixelList]
) -> np.ndarray:
    mask = undefined(data, blank)
    for pixels in lists:
        pixels._boxes.flag(mask, [piece.start for piece in block])
    return mask


class Observation:
    """An observation of a file from `open`. Each part is read when it is first used.

    Attributes
    ----------
    name : str
        Its ``EXTNAME``, which may be empty.
    """

    _wcs_class = SolarnetWCS
    _original: Extension | None = None  # what `with_data` started from

    def __init__(
        self, _extension: Extension, _chunks: Any = None, _kinds: Iterable[str] = FLAGGED
    ) -> None:
        self._listed, self._chunks = _extension, _chunks
        self._kinds = (_kinds,) if isinstance(_kinds, str) else tuple(_kinds)
        self.name = _extension.name

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"_original": self._original}
        return type(self), (self._listed, self._chunks, self._kinds), state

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
        return dask_image(self._image_extension, self._chunks)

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

    def _lists(self, kinds: Iterable[str]) -> list[PixelList]:
        kinds = {kinds} if isinstance(kinds, str) else set(kinds)
        if unknown := kinds - {*FLAGGED, "other"}:
            raise SolarnetError(f"unknown kinds {sorted(unknown)}; there are {[*FLAGGED, 'other']}")
        try:
            found = dict(self.pixel_lists) if kinds else {}
            errors = self.pixel_lists.errors if kinds else {}
            problems = [error for name, error in errors.items() if kind_of(name) in kinds]
        except SolarnetError as error:
            found, problems = {}, [str(error)]
        for problem in problems:
            warn(f"{problem}; those pixels are missing from the mask")
        return [pixels for pixels in found.values() if pixels.kind in kinds]

    def _flagger(self, kinds: Iterable[str]) -> Callable[[np.ndarray, Block], np.ndarray]:
        """Return the function from a block of the data, and where it is, to its mask."""
        blank = blank_value(self._image_extension.keywords)
        return partial(_flags, blank=blank, lists=self._lists(kinds))

    def _in_lists(self, kinds: Iterable[str]) -> np.ndarray:
        """Return where lists flag a pixel, whatever its value."""
        shape = self._known_shape
        return _flags(np.zeros(shape, bool), everything(shape), None, self._lists(kinds))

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
        try:
            errors = self.variables.errors
            usable = {name: item for name, item in self.variables.items() if name not in errors}
        except SolarnetError as error:
            usable = {}
            warn(f"the cube has no variable keywords: {error}")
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

    def _kinds_beyond_undefined(self) -> list[str]:
        """Return the masked kinds, less those whose lists name undefined pixels alone."""
        defined = ~undefined(self._array, blank_value(self._image_extension.keywords))

        def is_redundant(kind: str) -> bool:
            listed = self._in_lists([kind])
            return bool(listed.any()) and not (listed & defined).any()

        return [kind for kind in self._kinds if not is_redundant(kind)]

    def with_data(self, data: Any, kinds: Iterable[str] | None = None) -> Self:
        """Return the observation with other data, such as filled or despiked values.

        Parameters
        ----------
        data : array-like or astropy.units.Quantity
            Of the same shape. NaN, a mask or an unchanged ``BLANK`` marks undefined pixels.
        kinds : sequence of str, optional
            The kinds of pixel list that are still to be masked. By default the same, less any
            whose pixels were all undefined, so that values filled in there are used.

        Returns
        -------
        Observation
        """
        values = np.array(data.to_value(self.unit) if isinstance(data, u.Quantity) else data)
        if values.shape != self._known_shape:
            raise self._keywords.error("NAXISn", f"the shape is {self.shape}, not {values.shape}")
        missing = np.broadcast_to(getattr(data, "mask", False), values.shape)
        if self._image_extension.data is not None:
            blank = blank_value(self._image_extension.keywords)
            if blank is not None:
                missing = missing | ((values == blank) & (self._array == blank))
            kinds = self._kinds_beyond_undefined() if kinds is None else kinds
        if missing.any():
            values = values.astype(float_type(values))
            values[missing] = np.nan
        header, source = self._keywords.flattened(), self._extension.source
        remove_cards(header, "BLANK")
        others = dict.fromkeys([*needed_by(self._extension, parents=False), *sigma_images(source)])
        own = image_hdu(values, header, primary=True).header, Held(values)
        records: list[Record] = [own, *((hdu.header, hdu.load) for hdu in others)]
        changed = Source(records, f"{source.label} (changed)", source.path).extensions[0]
        result = type(self)(changed, self._chunks, self._kinds if kinds is None else kinds)
        result._original = self._original or self._extension
        return result

    def _unfit_pixels(self) -> Any:
        """Return where, apart from the mask, an instrument's data should not be fitted."""
        return None

    def _line_name(self, wavelength: u.Quantity) -> str:
        """Return what an instrument's line list calls a line."""
        return ""

    def __repr__(self) -> str:
        shape = self._listed.keywords.shape
        return printable(f"<{type(self).__name__} {self.name!r}: shape {shape}>")
