"""A region of the plane, as a FITS REGION table describes it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._reporting import warn
from ..exceptions import SolarnetError
from ..hdu._source import HduKey
from ..pixlist._pixel_list import PixelList
from . import _building, _columns, _conversions, _drawing, _logic, _measures, _search, _stcs
from ._elements import Component, Element
from ._table import (
    component_numbers,
    components_table,
    find_region,
    read_elements,
    region_table,
    write_region_table,
)
from ._world import SkyLink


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
        self._adopt(_columns.own_copy(table), "region", rows_as_components)

    def _adopt(self, table: Table, where: str, rows_as_components: bool = False) -> Self:
        elements = read_elements(table, where)
        if rows_as_components:
            chosen = _logic.rows_as_ds9_means(elements)
            rows = [row for group in chosen for row in group]
            table, elements = table[np.array(rows, int)], [elements[row] for row in rows]
            name = _columns.find_column(table, "COMPONENT") or "COMPONENT"
            table[name] = np.array([group[0] + 1 for group in chosen for _ in group], np.int32)
        numbers = component_numbers(table, where)
        groups: dict[int, list[Element]] = {}
        for number, element in zip(numbers, elements, strict=True):
            groups.setdefault(1 if number is None else number, []).append(element)
        self._table, self._where = table, where
        self._numbers, self._components = list(groups), [tuple(group) for group in groups.values()]
        self._unit, self._turn = _columns.angle_unit(table), _columns.full_turn(table, where)
        self._first = _columns.first_pixel(table)
        if None in numbers and len(groups[1]) > 1 and _measures.is_empty((*groups[1],), self._turn):
            warn(
                f"{where}: with no COMPONENT numbers, {len(groups[1])} rows are intersected, "
                "which leaves nothing. Pass rows_as_components=True to read them as DS9 does."
            )
        return self

    @classmethod
    def read(
        cls, source: Any, hdu: HduKey | None = None, *, rows_as_components: bool = False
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
        return cls.__new__(cls)._adopt(region_table(extension), extension.where, rows_as_components)

    @classmethod
    def from_shape(
        cls,
        shape: str,
        x: Any = (),
        y: Any = (),
        r: Any = (),
        angle: Any = (),
        *,
        frame: Any = None,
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
        return cls(_building.shape_table(shape, x, y, r, angle, frame))

    @classmethod
    def from_regions(cls, regions: Any) -> Self:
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
        return cls(_building.new_table(components, None if frame is None else u.deg, frame))

    @property
    def table(self) -> Table:
        """A copy of the rows. Select from it, or edit it, and make a new region of that."""
        return self._table.copy()

    @cached_property
    def _sky(self) -> SkyLink:
        return SkyLink(self._table, self._where)

    def _places(self, x: Any, y: Any) -> np.ndarray:
        unit = _columns.coordinate_unit(self._table)
        x, y = (_columns.plain_values(v, unit, f"{self._where}, position") for v in (x, y))
        return _search.first_component(self._components, x, y)

    def contains(self, x: Any, y: Any) -> Any:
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
        return self._places(x, y) >= 0

    def labels(self, x: Any, y: Any) -> Any:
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
        outside = min(self._numbers) - 1 if 0 in self._numbers else 0
        return np.array([*self._numbers, outside])[self._places(x, y)]

    def contains_world(self, coord: Any) -> Any:
        """Tell which sky positions are inside, through the WCS of the coordinate columns.

        Parameters
        ----------
        coord : astropy.coordinates.SkyCoord
            In any frame that transforms to the table's.

        Returns
        -------
        bool or numpy.ndarray
        """
        return self._sky.contains(self._components, coord)[()]

    def to_mask(self, shape: Sequence[int], wcs: Any = None) -> np.ndarray:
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
        if wcs is not None:
            return self._sky.mask(self._components, shape, wcs)
        if self._unit is not None or len(shape) != 2:
            raise SolarnetError(f"{self._where}: angles, or other than two axes, need wcs=")
        return _search.rasterize(self._components, shape, self._first)

    def to_pixel_list(
        self, shape: Sequence[int], name: str = "MASKPIXLIST", wcs: Any = None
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
        to about 1 part in 1,000 of each component's bounding box or better.
        """
        return _measures.area(self._components, self._turn)

    @property
    def bounding_box(self) -> tuple[float, float, float, float] | None:
        """(xmin, xmax, ymin, ymax), or `None` if empty. Exclusions do not shrink it."""
        return _measures.bounding_box(self._components)

    def _combined(self, other: "Region", components: Sequence[Component]) -> "Region":
        like = _columns.shared_coordinates(self._table, other._table)
        return Region(components_table(components, like))

    def __or__(self, other: "Region") -> "Region":
        if not isinstance(other, Region):
            return NotImplemented
        return self._combined(other, self._components + other._components)

    def __and__(self, other: "Region") -> "Region":
        if not isinstance(other, Region):
            return NotImplemented
        return self._combined(other, _logic.intersection(self._components, other._components))

    def __invert__(self) -> "Region":
        return self._combined(self, _logic.complement(self._components))

    def _frame_and_unit(self) -> tuple[Any, Any]:
        return (None, None) if self._unit is None else (self._sky.frame, self._unit)

    def to_regions(self) -> Any:
        """Convert for the regions package.

        Returns
        -------
        regions.Regions
            Pixel regions, which count from 0, or sky regions for a table of angles. They are
            to be read as DS9 does; where that cannot say the same there is one compound region.
            A shape that the package lacks (pie, sector, field) is an error.
        """
        return _conversions.to_regions(self._components, *self._frame_and_unit(), self._first)

    def to_ds9(self) -> str:
        """Return the text of a DS9 region file. What DS9 cannot say is an error.

        Returns
        -------
        str
        """
        return _conversions.to_ds9(self._components, *self._frame_and_unit(), self._first)

    def to_stcs(self) -> str:
        """Return an STC-S phrase, as the specification's appendix maps the shapes.

        Returns
        -------
        str
        """
        return _stcs.to_stcs(self._components, *self._frame_and_unit())

    def plot(
        self,
        ax: Any = None,
        *,
        origin: int = 1,
        color: Any = "C0",
        alpha: float = 0.3,
        **kwargs: Any,
    ) -> Any:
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
        if origin != 1 and (origin != 0 or self._unit is not None):
            raise SolarnetError("origin must be 1, or 0 for a region in pixels")
        return _drawing.draw(self._components, ax, (origin - 1) * self._first, color, alpha, kwargs)

    def write(self, destination: Any, overwrite: bool = False) -> None:
        """Write the table to a FITS file, with the mandatory keywords.

        Parameters
        ----------
        destination : path or binary file
            Where to write.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        write_region_table(self._table, destination, overwrite)

    def __repr__(self) -> str:
        return f"<Region: {len(self._table)} elements in {len(self._components)} components>"
