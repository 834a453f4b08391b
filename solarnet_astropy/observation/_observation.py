"""One observational HDU, as users see it. What is inside is `ObservationContent`."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TypeVar

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import StdDevUncertainty
from astropy.table import Table
from numpy.typing import ArrayLike

from .._reporting import printable, warn
from .._threads import cached_property
from .._typing import Destination
from ..exceptions import SolarnetError
from ..hdu import Extension
from ..pixlist import PixelLists
from ..varkeys import VariableKeywords
from ..wcs import SolarnetWCS
from ._edits import EDITABLE, Watcher, with_edits
from .base import Corners, Cube, SpectralRange, TimeRange, crop_slices, history_table, is_dask
from .content import ObservationContent, completed_header
from .operations import NewUncertainty, Where, averaged, binned, despiked, joined, shifted, sliced
from .operations import with_data, with_mask, write
from .revision import Index, Selection, standard_deviations

if TYPE_CHECKING:
    from ndcube import NDCube

# With typing.Self, Jedi's completions would show the base class and not the subclass.
_Kind = TypeVar("_Kind", bound="Observation")


def _spread(values: Cube, shape: tuple[int, ...]) -> Cube:
    """Return an assigned mask or uncertainty with a value for each pixel, as a cube needs."""
    if is_dask(values):
        return values if values.shape == shape else np.broadcast_to(values, shape)
    values = np.asarray(values)
    return values if values.shape == shape else np.broadcast_to(values, shape).copy()


class Observation:
    """An observation of a file from `open`. Each part is read when it is first used.

    Slice it like an array, in NumPy order; every axis is kept, so an integer leaves length 1.
    That and each other operation returns a new observation, in which the coordinates, keywords,
    pixel lists and noise have followed the data.

    `data`, `mask`, `uncertainty` and `wcs` may be edited or assigned. Operations, fits, maps,
    exports and pickles then use what you see.

    Attributes
    ----------
    name : str
        Its ``EXTNAME``, which may be empty.
    """

    def __init__(self, _content: ObservationContent) -> None:
        self._content, self._watcher = _content, Watcher(_content)
        self.name = _content.name

    def __reduce__(self) -> tuple[object, ...]:
        # Edited attributes are pickled themselves, since not every WCS can become keywords.
        edits = self._watcher.edits(vars(self))
        return type(self), (self._content,), {name: getattr(self, name) for name in edits.names}

    def __setattr__(self, name: str, value: object) -> None:
        if name in EDITABLE:
            for stale in self._watcher.outdated_by(name, vars(self)):
                vars(self).pop(stale, None)
        super().__setattr__(name, value)

    def _with_own_data(self) -> ObservationContent:
        """Return the content with any assigned data, from which the mask and noise are computed."""
        return with_edits(self._content, self._watcher.assigned_data(vars(self)))

    @cached_property
    def header(self) -> fits.Header:
        """A copy of the header, with any inherited cards."""
        return completed_header(self._content)

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The data's shape in NumPy order; `None` if the data were removed."""
        return self._content.keywords.shape

    @cached_property
    def unit(self) -> u.UnitBase | None:
        """The unit of ``BUNIT``."""
        return self._content.unit

    @cached_property
    def data(self) -> Cube:
        """The image as astropy reads it, memory-mapped where possible; or a dask array."""
        return self._watcher.hand_out_data()

    @cached_property
    def wcs(self) -> SolarnetWCS:
        """The coordinates, distortions included."""
        return self._content.wcs

    @cached_property
    def variables(self) -> VariableKeywords:
        """The variable keywords."""
        return self._content.variables

    @cached_property
    def pixel_lists(self) -> PixelLists:
        """The pixel lists."""
        return self._content.pixel_lists

    @cached_property
    def history(self) -> Table:
        """The processing steps, one a row, with their parameters parsed into dictionaries."""
        return history_table(self._content.keywords, self._content.source)

    def get_mask(self, kinds: Iterable[str] = ()) -> Cube:
        """Return a mask that is True at undefined pixels and at those of some pixel lists.

        Parameters
        ----------
        kinds : sequence of str, optional
            The kinds of list to add, as in `PixelList.kind`. By default none.

        Returns
        -------
        numpy.ndarray or dask array
        """
        return self._with_own_data().mask(kinds)

    @cached_property
    def mask(self) -> Cube:
        """True at undefined pixels and at those in a pixel list of any kind but ``"other"``."""
        return self._watcher.hand_out("mask", self._with_own_data().mask())

    @cached_property
    def uncertainty(self) -> StdDevUncertainty | None:
        """The standard deviations from ``SIGMADAT``, or else the instrument's model, if any."""
        content = self._with_own_data()
        if content.sigma is None:
            return None
        values = self._watcher.hand_out("uncertainty", content.deviations(content.sigma))
        return StdDevUncertainty(values, unit=self.unit, copy=False)

    @cached_property
    def cube(self) -> "NDCube":
        """The observation as an `~ndcube.NDCube`, with unit, WCS, mask and uncertainty.

        Its variable keywords follow slicing. All are in ``meta``, and those that vary along
        one axis also in ``extra_coords``.
        """
        from ._cube import make_cube

        data, wcs = self.data, self.wcs
        spare = (np.newaxis,) * (len(self._content.padded_shape) - data.ndim)
        try:
            sigma = self.uncertainty
        except SolarnetError as error:
            sigma = None
            warn(f"the cube has no uncertainty: {error}")
        if sigma is not None:  # a cube becomes its uncertainty's parent, so it gets a new one
            values = _spread(standard_deviations(sigma, self.unit), data.shape)
            sigma = StdDevUncertainty(values[spare], unit=self.unit, copy=False)
        mask = None if self.mask is None else _spread(self.mask, data.shape)[spare]
        return make_cube(self._content, data[spare], wcs, self.unit, mask, sigma)

    def crop(
        self,
        sky: Corners | None = None,
        wavelength: SpectralRange | None = None,
        time: TimeRange | None = None,
    ) -> "NDCube":
        """Return the smallest part of `cube` with every pixel whose centre is in all the ranges.

        `cutout` returns the same part as an observation.

        Parameters
        ----------
        sky : astropy.coordinates.SkyCoord or pair of them, optional
            Opposite corners of a box in the longitude and latitude of their own frame.
        wavelength : pair of astropy.units.Quantity, optional
            The ends of a spectral range.
        time : pair of astropy.time.Time or str, optional
            The ends of a time range.

        Returns
        -------
        ndcube.NDCube
            With all its axes, even those left with one pixel.
        """
        placed = with_edits(self._content, self._watcher.assigned_wcs(vars(self)))
        return self.cube[crop_slices(placed.wcs, sky, wavelength, time)]

    def __getitem__(self: _Kind, index: Index) -> _Kind:
        content = content_of(self)
        selection = Selection.of_index(index, content.shape, content.keywords.where)
        return type(self)(sliced(content, selection, "slice"))

    # Slicing keeps every axis, so Python's way of iterating by index would mislead.
    __iter__ = None

    def cutout(
        self: _Kind,
        sky: Corners | None = None,
        wavelength: SpectralRange | None = None,
        time: TimeRange | None = None,
    ) -> _Kind:
        """Return the smallest part with every pixel whose centre is in all the ranges.

        Parameters
        ----------
        sky, wavelength, time : optional
            As for `crop`.

        Returns
        -------
        Observation
        """
        content = content_of(self)
        slices = crop_slices(content.wcs, sky, wavelength, time)[-len(content.shape) :]
        selection = Selection.of_index(slices, content.shape, content.keywords.where)
        return type(self)(sliced(content, selection, "cutout"))

    def rebin(self: _Kind, bin_shape: Sequence[int] | u.Quantity) -> _Kind:
        """Return the mean of each bin's unmasked pixels, with the noise of that mean.

        Where a bin's brightest spectra have lost a line's core, as to saturation, its mean would
        be too low and is NaN.

        Parameters
        ----------
        bin_shape : sequence of int, or astropy.units.Quantity in pixels
            The pixels in a bin along each axis, in NumPy order; -1 for the whole axis. A
            remainder at the high end is dropped.

        Returns
        -------
        Observation

        Examples
        --------
        >>> import solarnet_astropy as sn
        >>> sn.open(sn.sample.raster())[0].rebin((1, 1, 4, 2))
        <SpiceWindow 'O VI 1032': shape (1, 32, 24, 24)>
        """
        content = content_of(self)
        selection = Selection.of_bins(bin_shape, content.shape, content.keywords.where)
        return type(self)(binned(content, selection))

    def average(self: _Kind, where: Where = None) -> _Kind:
        """Return the mean spectrum, with length 1 on the other axes.

        Where slanted edges leave a wavelength to some rows only, their mean is corrected to
        that of all. It is undefined if under half of the spectra have it, and, with a warning,
        where the brightest spectra have lost a line's core.

        The mean of a part keeps the whole window's in the variable keywords ``WINMEAN`` and
        ``WINSIGMA``, from which `fit` takes the zero of velocity.

        Parameters
        ----------
        where : array-like of bool, Region or pair of astropy.coordinates.SkyCoord, optional
            The pixels to average: an array that broadcasts against the data, a region, or the
            corners of a box. By default all. Rows off the slit are left out, unless it selects
            no others.

        Returns
        -------
        Observation
        """
        return type(self)(averaged(content_of(self), where))

    def despike(self: _Kind, threshold: float = 5.0, *, axes: Sequence[int] | None = None) -> _Kind:
        """Return the observation with NaN at spikes, such as those of cosmic rays.

        A spike is sharper than the optics allow along each axis of the detector; a track is so
        across its length, and has abrupt ends. Their pixels are listed in a ``SPIKPIXLIST``, with
        their ``ORIGINAL`` values.

        Parameters
        ----------
        threshold : float, optional
            How many standard deviations a pixel must stand above its neighbours. Without an
            uncertainty, the noise is measured in the data.
        axes : sequence of int, optional
            The axes, in NumPy order, along which real features are smooth. By default the
            spectral axis and the slit, or the two sky axes of an image.

        Returns
        -------
        Observation
        """
        return type(self)(despiked(content_of(self), threshold, axes))

    def with_mask(self: _Kind, mask: ArrayLike) -> _Kind:
        """Return the observation with further pixels masked, and listed in a ``MASKPIXLIST``.

        Parameters
        ----------
        mask : array-like of bool
            True at those pixels. It broadcasts against the data.

        Returns
        -------
        Observation
        """
        return type(self)(with_mask(content_of(self), mask))

    def with_data(
        self: _Kind,
        data: ArrayLike | u.Quantity,
        kinds: Iterable[str] | None = None,
        *,
        uncertainty: NewUncertainty = None,
    ) -> _Kind:
        """Return the observation with other data, such as filled or corrected values.

        Parameters
        ----------
        data : array-like or astropy.units.Quantity
            Of the same shape. NaN, a mask or an unchanged ``BLANK`` marks undefined pixels.
        kinds : sequence of str, optional
            The kinds of pixel list that are still to be masked. By default the same, less any
            whose pixels were all undefined, so that values filled in there are used.
        uncertainty : array-like, uncertainty, "keep" or "model", optional
            The new standard deviations; those of the old values, as after subtracting a
            background; or those that the noise model gives for the new values.

        Returns
        -------
        Observation

        Warns
        -----
        SolarnetWarning
            If most values have changed, their photon noise would be taken from them, and
            ``uncertainty`` does not say whether that is meant.
        """
        return type(self)(with_data(content_of(self), data, kinds, uncertainty))

    def shifted(self: _Kind, dx: u.Quantity, dy: u.Quantity, roll: u.Quantity = 0 * u.deg) -> _Kind:
        """Return the observation with another pointing. The data are not resampled.

        Parameters
        ----------
        dx, dy : astropy.units.Quantity
            Angles to add to Solar X and Solar Y.
        roll : astropy.units.Quantity, optional
            A turn about the centre of the array, counter-clockwise as ``CROTA`` is.

        Returns
        -------
        Observation
        """
        return type(self)(shifted(content_of(self), dx, dy, roll))

    def write(
        self, path: Destination, overwrite: bool = False, *, compression: str | None = None
    ) -> None:
        """Write the observation: as ASDF if the name ends in ``.asdf``, otherwise as FITS.

        Parameters
        ----------
        path : path or binary file
            Where to write. `open` reads it back.
        overwrite : bool, optional
            Whether to replace an existing file, other than the one that this comes from.
        compression : {None, "zlib", "bzp2", "lz4"}, optional
            For ASDF.
        """
        write(content_of(self), path, overwrite, compression)

    def __repr__(self) -> str:
        shape = self._content.listed.keywords.shape
        return printable(f"<{type(self).__name__} {self.name!r}: shape {shape}>")


def content_of(
    observation: Observation, neighbours: Sequence[Extension] = ()
) -> ObservationContent:
    """Return what is inside an observation, with its user's edits.

    An unedited observation gives the very same object each time. ``neighbours`` are HDUs that
    will share a file with it; any new HDUs that the edits need get other names than theirs.
    """
    content, attributes = observation._content, vars(observation)  # noqa: SLF001
    if attributes.keys().isdisjoint(EDITABLE):  # nothing was read or assigned, so nothing edited
        return content
    return with_edits(content, observation._watcher.edits(attributes), neighbours)  # noqa: SLF001


def concatenate(observations: Iterable[_Kind]) -> _Kind:
    """Join repeated rasters or exposures along time, each with its own pointing and jitter.

    Parameters
    ----------
    observations : iterable of Observation
        One window of each, alike in shape apart from time. They are put in order of time,
        and must not overlap in it. Images with no time axis get one.

    Returns
    -------
    Observation

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> sn.concatenate(sn.open(sn.sample.raster(number=n))[0] for n in range(3))
    <SpiceWindow 'O VI 1032': shape (3, 32, 96, 48)>
    """
    parts = [] if isinstance(observations, Observation) else list(observations)
    if isinstance(observations, Observation) or not all(isinstance(p, Observation) for p in parts):
        raise TypeError("expected several observations, such as open_sequence(files, window)")
    content = joined(list(map(content_of, parts)))
    return type(parts[0])(content)
