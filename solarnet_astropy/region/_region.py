"""A region of the plane, as a FITS REGION table describes it."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Self

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table
from numpy.typing import ArrayLike, NDArray

from .._threads import cached_property
from .._typing import Destination, FileLike
from ..exceptions import SolarnetError
from ..hdu import HduKey
from ..pixlist import PixelList
from . import _columns, _conversions, _logic, _measures, _plot, _search, _stcs
from ._elements import Component
from ._rows import ParsedRegion
from ._sky import AnyWCS, FrameLike
from ._table import components_table, find_region, new_table, region_table, shape_table
from ._table import write_region_table

if TYPE_CHECKING:
    import regions
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType


class Region:
    """A union of components, each the intersection of its elements (ASC-FITS-REGION-1.2).

    Regions combine with ``|``, ``&`` and ``~``; the result has the standard columns only.

    Parameters
    ----------
    table : astropy.table.Table
        With coordinate columns and, as needed, ``SHAPE``, ``R``, ``ROTANG`` and ``COMPONENT``.
    rows_as_components : bool, optional
        Read the rows as DS9 means them: the union of the included ones, less the excluded
        ones. ``COMPONENT`` becomes the included row's number, from 1.

    Warns
    -----
    SolarnetWarning
        If rows with no ``COMPONENT`` number have nothing in common.

    Examples
    --------
    >>> from solarnet_astropy import Region
    >>> ring = Region.from_shape("circle", 50, 50, 10) & ~Region.from_shape("circle", 50, 50, 4)
    >>> ring.contains([50, 57, 70], 50)
    array([False,  True, False])
    """

    def __init__(self, table: Table, *, rows_as_components: bool = False) -> None:
        self._contents = ParsedRegion(_columns.own_copy(table), "region", rows_as_components)

    @classmethod
    def read(
        cls, source: FileLike, hdu: HduKey | None = None, *, rows_as_components: bool = False
    ) -> Self:
        """Read a region from a file.

        Parameters
        ----------
        source : path, binary file or astropy.io.fits.HDUList
            The file.
        hdu : int, str or (str, int), optional
            Any table with shape columns. By default the one with ``HDUCLAS1 = 'REGION'``,
            failing that the one so named, failing that the one with a ``SHAPE`` column.
        rows_as_components : bool, optional
            As for the class.

        Returns
        -------
        Region
        """
        extension = find_region(source, hdu)
        contents = ParsedRegion(region_table(extension), extension.where, rows_as_components)
        region = cls.__new__(cls)  # the table needs no copy, and messages should name its file
        region._contents = contents  # noqa: SLF001
        return region

    @classmethod
    def from_shape(
        cls,
        shape: str,
        x: ArrayLike | u.Quantity = (),
        y: ArrayLike | u.Quantity = (),
        r: ArrayLike | u.Quantity = (),
        angle: ArrayLike | u.Quantity = (),
        *,
        frame: FrameLike | None = None,
    ) -> Self:
        """Make a region of one shape, from the values of its row.

        Parameters
        ----------
        shape : str
            A name from the specification's Table 1, or ``"field"``; ``!`` in front excludes it.
        x, y, r : float, sequence or astropy.units.Quantity
            The X, Y and R vectors: plain numbers in pixels from 1, or angles. A value that
            the shape does not use is an error.
        angle : float, sequence or astropy.units.Quantity, optional
            The ROTANG vector, in degrees counter-clockwise. It turns a box, rectangle or
            diamond too, and is 0 by default for an ellipse.
        frame : str or coordinate frame, optional
            The frame of angles: helioprojective (the default), Stonyhurst, ICRS, FK5, FK4 or
            Galactic. A helioprojective one with no observer holds for any observer.

        Returns
        -------
        Region
        """
        return cls(shape_table(shape, x, y, r, angle, frame))

    @classmethod
    def from_regions(cls, regions: "regions.Region | Iterable[regions.Region]") -> Self:
        """Convert from the regions package, and so from DS9 text.

        Parameters
        ----------
        regions : regions.Region or iterable of them
            The result is the union of the included ones, less the excluded ones. Pixel
            coordinates gain 1. A shape that a table cannot hold is an error.

        Returns
        -------
        Region
        """
        components, frame = _conversions.from_regions(regions)
        return cls(new_table(components, None if frame is None else u.deg, frame))

    @property
    def table(self) -> Table:
        """A copy of the rows. Select from it, or edit it, and make a new region of that."""
        return self._contents.table.copy()

    def contains(
        self, x: ArrayLike | u.Quantity, y: ArrayLike | u.Quantity
    ) -> NDArray[np.bool_] | np.bool_:
        """Tell which points are inside. Boundaries are.

        Parameters
        ----------
        x, y : float or array-like
            In the table's own coordinates, as an event list has them. NaN and masked
            positions are outside.

        Returns
        -------
        bool or numpy.ndarray
        """
        return self._contents.places(x, y) >= 0

    def labels(
        self, x: ArrayLike | u.Quantity, y: ArrayLike | u.Quantity
    ) -> NDArray[np.int_] | np.int_:
        """Return the number of the first component that holds each point.

        Parameters
        ----------
        x, y : float or array-like
            As for `contains`.

        Returns
        -------
        int or numpy.ndarray
            0 outside the region; or, if a component is numbered 0, one less than the lowest.
        """
        numbers = self._contents.numbers
        outside = min(numbers) - 1 if 0 in numbers else 0
        return np.array([*numbers, outside])[self._contents.places(x, y)]

    def contains_world(self, coord: SkyCoord) -> NDArray[np.bool_] | np.bool_:
        """Tell which sky positions are inside, through the WCS of the coordinate columns.

        Parameters
        ----------
        coord : astropy.coordinates.SkyCoord
            In any frame that transforms to the table's.

        Returns
        -------
        bool or numpy.ndarray
        """
        return self._contents.sky.contains(self._contents.components, coord)[()]

    def to_mask(self, shape: Sequence[int], wcs: "AnyWCS | None" = None) -> np.ndarray:
        """Return an array that is True at the pixels whose centres are inside.

        Parameters
        ----------
        shape : tuple of int
            In NumPy order.
        wcs : WCS, optional
            The array's WCS, of any kind, to compare on the sky. Without it the table is in
            the pixels of a two-dimensional array, with (1, 1) at ``[0, 0]``.

        Returns
        -------
        numpy.ndarray
        """
        ours = self._contents
        if wcs is not None:
            return ours.sky.mask(ours.components, shape, wcs)
        if ours.unit is not None or len(shape) != 2:
            raise SolarnetError(f"{ours.where}: angles, or other than two axes, need wcs=")
        return _search.rasterize(ours.components, shape, ours.first_pixel)

    def to_pixel_list(
        self, shape: Sequence[int], name: str = "MASKPIXLIST", wcs: "AnyWCS | None" = None
    ) -> PixelList:
        """Return the pixels of `to_mask` as a pixel list.

        Parameters
        ----------
        shape, wcs
            As for `to_mask`.
        name : str, optional
            The list's name.

        Returns
        -------
        PixelList
        """
        return PixelList.from_mask(self.to_mask(shape, wcs), name)

    @cached_property
    def area(self) -> float:
        """The area in the table's units, which may be infinite; on the sphere, the solid angle.

        It is exact for shapes that stand alone in a plane. Otherwise it is counted on a lattice,
        to about 1 part in 1,000 of the components' bounding boxes or better.
        """
        return _measures.area(self._contents.components, self._contents.turn)

    @property
    def bounding_box(self) -> tuple[float, float, float, float] | None:
        """(xmin, xmax, ymin, ymax), or `None` if empty. Exclusions do not shrink it."""
        return _measures.bounding_box(self._contents.components)

    def __or__(self, other: "Region") -> "Region":
        if not isinstance(other, Region):
            return NotImplemented
        ours, theirs = self._contents, other._contents
        return _combined(ours.components + theirs.components, ours, theirs)

    def __and__(self, other: "Region") -> "Region":
        if not isinstance(other, Region):
            return NotImplemented
        ours, theirs = self._contents, other._contents
        rows = len(ours.table) + len(theirs.table)
        common = _logic.intersection(ours.components, theirs.components, rows)
        return _combined(common, ours, theirs)

    def __invert__(self) -> "Region":
        ours = self._contents
        return _combined(_logic.complement(ours.components), ours, ours)

    def to_regions(self) -> "regions.Regions":
        """Convert for the regions package.

        Returns
        -------
        regions.Regions
            Pixel regions, which count from 0, or sky regions for a table of angles. They
            combine as in DS9; a region that DS9's logic cannot express gives one compound region.
            A shape that the package lacks (pie, sector, field) is an error.
        """
        return _conversions.to_regions(self._contents)

    def to_ds9(self) -> str:
        """Return the text of a DS9 region file. What DS9 cannot express is an error.

        Returns
        -------
        str
        """
        return _conversions.to_ds9(self._contents)

    def to_stcs(self) -> str:
        """Return an STC-S phrase, as the specification's appendix maps the shapes.

        Returns
        -------
        str
        """
        return _stcs.to_stcs(self._contents)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        origin: int = 1,
        color: "ColorType" = "C0",
        alpha: float = 0.3,
        **kwargs: object,
    ) -> "Axes":
        """Shade the region and outline its elements, the excluded ones dashed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default the current axes.
        origin : {1, 0}, optional
            1 draws in the table's coordinates; 0 shifts them to lie over an ``imshow``.
        color, alpha : optional
            The colour, and the opacity of the shading.
        **kwargs
            Properties of the outlines.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if origin != 1 and (origin != 0 or self._contents.unit is not None):
            raise SolarnetError("origin must be 1, or 0 for a region in pixels")
        shift = (origin - 1) * self._contents.first_pixel
        return _plot.draw(self._contents.components, ax, shift, color, alpha, kwargs)

    def write(self, destination: Destination, overwrite: bool = False) -> None:
        """Write the table to a FITS file, with the mandatory keywords.

        Parameters
        ----------
        destination : path or binary file
            Where to write.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        write_region_table(self._contents.table, destination, overwrite)

    def __repr__(self) -> str:
        ours = self._contents
        return f"<Region: {len(ours.table)} elements in {len(ours.components)} components>"


def _combined(components: Sequence[Component], ours: ParsedRegion, theirs: ParsedRegion) -> Region:
    """Return a region of some components, in the coordinates that its two operands share."""
    like = _columns.shared_coordinates(ours.table, theirs.table)
    return Region(components_table(components, like))
