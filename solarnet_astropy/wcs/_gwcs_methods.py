"""Overrides of the gwcs methods that would be wrong, or fail, for solar coordinates."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import astropy.units as u
import gwcs
import numpy as np
from astropy.coordinates import SkyCoord, SpectralCoord, StokesCoord
from astropy.io import fits
from astropy.modeling import Model
from astropy.time import Time
from astropy.wcs.wcsapi.high_level_api import (
    high_level_objects_to_values,
    values_to_high_level_objects,
)
from gwcs.coordinate_frames import CoordinateFrame
from numpy.typing import ArrayLike

from .._reporting import quiet
from ..exceptions import SolarnetError
from ._bounds import Bounds, blank_inputs
from ._fast import FastWCS, listed
from ._gwcs_headers import edges_of, fitted_header, refusal, verify_and_complete

_OBJECTS = (SkyCoord, SpectralCoord, StokesCoord, Time)
Frame: TypeAlias = str | CoordinateFrame


class CheckedWCS(FastWCS):
    """Every public method of `gwcs.WCS` is right here, or raises an error that names it."""

    def _place(self, frame: Frame) -> int | None:
        names, name = self.available_frames, getattr(frame, "name", frame)
        return names.index(name) if name in names else None

    def _require_fresh_inverse(self, method: str) -> None:
        if not self._is_pristine(backward=True) and self._edited().inverse_is_stale():
            raise NotImplementedError(  # which is how gwcs reports a missing inverse
                f"{method}: the pipeline was edited and its inverse was not; use invert or "
                "world_to_pixel, or assign .inverse to the edited step"
            )

    @property
    def backward_transform(self) -> Model:
        """The model from world to pixel; `NotImplementedError` if an edit has outdated it."""
        self._require_fresh_inverse("backward_transform")
        return super().backward_transform

    def get_transform(self, from_frame: Frame, to_frame: Frame) -> "Model | None":
        """Return the model between two frames, as `gwcs.wcs.WCS.get_transform` does.

        Parameters
        ----------
        from_frame, to_frame : str or gwcs.coordinate_frames.CoordinateFrame
            Going back raises `NotImplementedError` if an edit has outdated the inverse.

        Returns
        -------
        astropy.modeling.Model or None
        """
        model = super().get_transform(from_frame, to_frame)
        if (self._place(to_frame) or 0) < (self._place(from_frame) or 0):
            self._require_fresh_inverse("get_transform")
        return model

    def transform(
        self,
        from_frame: Frame,
        to_frame: Frame,
        *args: ArrayLike,
        **kwargs: Any,  # noqa: ANN401
    ) -> Any:  # noqa: ANN401
        """Convert between two frames. From end to end this is a call of the WCS, or `invert`.

        Parameters
        ----------
        from_frame, to_frame : str or gwcs.coordinate_frames.CoordinateFrame
            Frames of the pipeline.
        *args : float, array-like or astropy.units.Quantity
            Coordinates in the first.
        **kwargs
            ``with_bounding_box`` and ``fill_value``.

        Returns
        -------
        tuple of numpy.ndarray
        """
        places, last = (self._place(from_frame), self._place(to_frame)), len(self.pipeline) - 1
        if places == (0, last):
            return self(*args, **kwargs)
        if places == (last, 0):
            return self.invert(*args, **kwargs)
        return super().transform(from_frame, to_frame, *args, **kwargs)

    if hasattr(gwcs.WCS, "pipeline_between"):  # these two came after gwcs 1.0.3

        def pipeline_between(self, from_frame: Frame, to_frame: Frame) -> object:
            """Return a part of the pipeline as a plain gwcs, with the direction to use it in."""
            self.get_transform(from_frame, to_frame)  # which refuses an outdated inverse
            return gwcs.WCS(self.pipeline).pipeline_between(from_frame, to_frame)

        evaluate = FastWCS.__call__

    def numerical_inverse(self, *args: ArrayLike, **kwargs: Any) -> Any:  # noqa: ANN401
        """Convert world values to plain pixels by `invert`, which iterates where it must.

        Parameters
        ----------
        *args : float, array-like or astropy.units.Quantity
            World values.
        **kwargs
            As for `invert`.

        Returns
        -------
        tuple of numpy.ndarray
        """
        numbers = self._numbers(args, [self._plan.count, self.world_n_dim], "output_frame")
        return self.invert(*numbers, **kwargs)

    def outside_footprint(self, world_arrays: Sequence[Any]) -> list[Any]:
        """Return coordinates with NaN for those that no pixel of the array has.

        Parameters
        ----------
        world_arrays : sequence
            Numbers or quantities for each world axis, or the objects of `pixel_to_world`.

        Returns
        -------
        list
            Of the same kind.
        """
        objects = any(isinstance(item, _OBJECTS) for item in world_arrays)
        if objects:
            world_arrays = high_level_objects_to_values(*world_arrays, low_level_wcs=self)
        lost = [np.isnan(pixel) for pixel in listed(self.world_to_pixel_values(*world_arrays))]
        results = [
            value * np.where(np.any(np.compress(row, lost, axis=0), axis=0), np.nan, 1.0)
            for value, row in zip(world_arrays, self.axis_correlation_matrix, strict=False)
        ]
        return values_to_high_level_objects(*results, low_level_wcs=self) if objects else results

    def out_of_bounds(self, pixel_arrays: Any, fill_value: float = np.nan) -> Any:  # noqa: ANN401
        """Return pixels with a fill value for those outside the array.

        Parameters
        ----------
        pixel_arrays : sequence of array-like
            One for each pixel axis, or the bare values if there is only one.
        fill_value : float, optional
            What to put there.

        Returns
        -------
        list of numpy.ndarray
        """
        given = [pixel_arrays] if self.pixel_n_dim == 1 else pixel_arrays
        pixels = self._numbers(given, [self.pixel_n_dim], "input_frame")
        bounds = self.pixel_bounds or [(-np.inf, np.inf)] * len(pixels)
        results = [
            np.where(np.isnan(inside), fill_value, pixel)[()]
            for pixel, inside in zip(pixels, blank_inputs(pixels, bounds), strict=True)
        ]
        if any(isinstance(pixel, u.Quantity) for pixel in given):
            results = [pixel << u.pix for pixel in results]
        return results[0] if len(results) == 1 else results

    def footprint(
        self, bounding_box: Bounds = None, center: bool = False, axis_type: str = "all"
    ) -> np.ndarray:
        """Return the coordinates of the array's corners, as `gwcs.wcs.WCS.footprint` does.

        Parameters
        ----------
        bounding_box : tuple, optional
            The first and last value on each pixel axis. By default the array's outer edges.
        center : bool, optional
            Use the centres of the corner pixels.
        axis_type : str, optional
            ``"all"``, or the type of the axes to give the range of, such as ``"spatial"``.

        Returns
        -------
        numpy.ndarray
        """
        box = self.pixel_bounds if bounding_box is None else bounding_box
        if center and box is not None:  # gwcs rounds the last edge up, to a pixel beyond the array
            low, high = edges_of(box).T
            centres = np.transpose([np.floor(low + 0.5), np.ceil(high - 0.5)]).tolist()
            bounding_box = centres if len(centres) > 1 else centres[0]
        return super().footprint(bounding_box, False, axis_type)

    def attach_compound_bounding_box(self, cbbox: object, selector_args: object) -> None:
        """Refuse: the bounds are those of one array.

        Parameters
        ----------
        cbbox, selector_args : object
            Not used.
        """
        raise SolarnetError(
            f"{self._plan.description.keywords.where}: attach_compound_bounding_box is not "
            "supported; assign one box to bounding_box, or use gwcs.WCS(wcs.pipeline)"
        )

    def _checked_header(
        self, method: Callable[..., Any], args: Sequence[object], kwargs: dict[str, object]
    ) -> Any:  # noqa: ANN401
        name = method.__name__
        options = inspect.signature(method).bind(self, *args, **kwargs).arguments
        del options["self"]
        box = options.get("bounding_box") or self.pixel_bounds
        if box is None:
            raise refusal(self, name, "the array's shape is unknown")
        try:
            with quiet():  # gwcs warns of an error that is measured below
                if self.output_frame is self._original.world_frame:
                    result = fitted_header(self, method, box, options)
                else:  # the header's types may not be those of a frame that was inserted
                    result = method(self, **options)
        except Exception as error:  # gwcs raises all kinds when its fit fails
            raise refusal(self, name, str(error)) from error
        header, tables = (result, []) if isinstance(result, fits.Header) else result
        tables = tables if isinstance(tables, list) else [tables]
        # gwcs measures its error on a grid, and it may be somewhat larger in between.
        verify_and_complete(
            self, name, header, tables, box, 2 * (options.get("max_pix_error") or 0.25)
        )
        return result

    def to_fits_sip(self, *args: object, **kwargs: object) -> fits.Header:
        """Return gwcs's SIP header for the sky, in degrees, or raise an error if that is wrong.

        Jitter may need a larger ``max_pix_error``, and a sky that moves along a third axis is
        refused. `to_fits_wcs` serves for any coordinates.

        Parameters
        ----------
        *args, **kwargs
            As for `gwcs.wcs.WCS.to_fits_sip`.

        Returns
        -------
        astropy.io.fits.Header
        """
        return self._checked_header(gwcs.WCS.to_fits_sip, args, kwargs)

    def to_fits_tab(self, *args: object, **kwargs: object) -> tuple[fits.Header, fits.BinTableHDU]:
        """Return gwcs's ``-TAB`` header and table, or raise an error if half a pixel off.

        Parameters
        ----------
        *args, **kwargs
            As for `gwcs.wcs.WCS.to_fits_tab`. A finer ``sampling`` follows jitter more closely.

        Returns
        -------
        header : astropy.io.fits.Header
        table : astropy.io.fits.BinTableHDU
        """
        header, table = self._checked_header(gwcs.WCS.to_fits_tab, args, kwargs)
        return header, table

    def to_fits(
        self, *args: object, **kwargs: object
    ) -> tuple[fits.Header, list[fits.BinTableHDU]]:
        """Return gwcs's header and tables, or raise an error if they are wrong.

        Parameters
        ----------
        *args, **kwargs
            As for `gwcs.wcs.WCS.to_fits`.

        Returns
        -------
        header : astropy.io.fits.Header
        tables : list of astropy.io.fits.BinTableHDU
        """
        header, tables = self._checked_header(gwcs.WCS.to_fits, args, kwargs)
        return header, tables
