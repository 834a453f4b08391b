"""One lookup-table correction of a coordinate."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..exceptions import SolarnetError
from ..hdu._keywords import Keywords
from ._arithmetic import Ufunc, floor, scaled
from ._description import Description
from ._graph import Node, apply
from ._interpolation import curve, frozen, lookup

if TYPE_CHECKING:
    from ._plan import Plan


@dataclass(frozen=True)
class TableLayout:
    """What a file must say of a table, beyond the public attributes of its `Distortion`."""

    grid: Keywords | None  # the table's own WCS
    selector: int | None  # the dimension that is SST's switch


class Distortion:
    """A table of corrections that is added to one coordinate.

    The table is interpolated linearly and held at its edge values.

    Parameters
    ----------
    values : array-like or astropy.units.Quantity
        The corrections, in NumPy order. Plain numbers are in the unit of the stage that they
        are applied to: pixels at stages 1 to 3, ``CUNITi`` at stages 4 to 6.
    coordinate : int
        The coordinate to correct, counted from 0 in FITS order.
    axes : int or sequence of int, optional
        For each dimension of the table, in FITS order, the axis (from 0) that feeds it.
        By default dimension j is fed by axis j.
    associate, apply : float, optional
        The stage whose coordinates are looked up and the stage that is corrected:
        1 pixel, 2 less ``CRPIX``, 3 after ``PC``, 4 after ``CDELT``, 5 after the projection,
        6 world. Fractions chain corrections within a stage.
    offset, scale : float or sequence of float, optional
        Each variable is looked up as (value - offset) x scale.
    header : astropy.io.fits.Header, optional
        WCS keywords of the table. By default its first element lies at 1, so that with
        ``associate=1`` there is one element per pixel.
    name : str, optional
        A label.

    Attributes
    ----------
    coordinate, axes, associate, apply, offset, scale, name
        As above.

    Examples
    --------
    One offset in Solar X per slit position:

    >>> import astropy.units as u
    >>> from solarnet_astropy import Distortion
    >>> Distortion([0, 2, -1] * u.arcsec, coordinate=0, axes=0).values
    <Quantity [ 0.,  2., -1.] arcsec>
    """

    def __init__(
        self,
        values: Any,
        coordinate: int,
        axes: int | Sequence[int] | None = None,
        *,
        associate: float = 1,
        apply: float = 6,
        offset: float | Sequence[float] = 0.0,
        scale: float | Sequence[float] = 1.0,
        header: fits.Header | None = None,
        name: str = "",
    ) -> None:
        self._unit = values.unit if isinstance(values, u.Quantity) else None
        table = np.array(values, ndmin=1)
        single = table.dtype.kind == "f" and table.dtype.itemsize == 4
        self._table = frozen(table, np.float32 if single else float)
        self.coordinate, self.name = int(coordinate), name
        self.axes = tuple(map(int, range(table.ndim) if axes is None else np.atleast_1d(axes)))
        self.associate, self.apply = float(associate), float(apply)
        label = name or "distortion"
        if len(self.axes) != table.ndim:
            raise SolarnetError(f"{label}: {len(self.axes)} axes for a {table.ndim}-D table")
        if not table.size or not np.isfinite(self._table).all():
            raise SolarnetError(f"{label}: the table is empty, or holds NaN or infinity")
        if not 1 <= self.associate <= self.apply < 7:
            raise SolarnetError(
                f"{label}: the stages must satisfy 1 <= ASSOCIATE <= APPLY <= 6, "
                f"but they are {associate:g} and {apply:g}"
            )
        self.offset = tuple(np.broadcast_to(offset, table.ndim).astype(float).tolist())
        self.scale = tuple(np.broadcast_to(scale, table.ndim).astype(float).tolist())
        self._grid: Plan | None = None
        # A dimension of length 1 whose variable switches the table on and off, as SST has it.
        self._selector: int | None = None
        if header is not None:
            header = header.copy()
            header["NAXIS"] = table.ndim
            header.update({f"NAXIS{n}": size for n, size in enumerate(table.shape[::-1], 1)})
            self._use_grid(Description(Keywords(header), None))

    def _use_grid(self, description: Description) -> None:
        from ._plan import Plan

        if description.count != self._table.ndim:
            raise description.keywords.error("WCSAXES", "the table needs one coordinate per axis")
        self._grid = Plan(description)

    @property
    def values(self) -> Any:
        """The table in NumPy order, read-only; a quantity if its unit is known."""
        return self._table if self._unit is None else self._table << self._unit

    def _in_unit(self, unit: u.UnitBase) -> "Distortion":
        result = copy.copy(self)
        if self._unit is not None and self._unit != unit:
            if not self._unit.is_equivalent(unit):
                raise SolarnetError(
                    f"{self.name or 'distortion'}: the table is in '{self._unit}', but stage "
                    f"{self.apply:g} of coordinate {self.coordinate} is in '{unit}'"
                )
            result._table = frozen(self._table * self._unit.to(unit))
        result._unit = unit
        return result

    def _positions(self, stage: Sequence[Node]) -> list[Node]:
        variables = [
            scaled(stage[axis], scale, -offset * scale)
            for axis, offset, scale in zip(self.axes, self.offset, self.scale, strict=True)
        ]
        if self._grid is None:
            return [scaled(variable, 1, -1) for variable in variables]
        return self._grid.inverse.nodes(variables)

    def _correction(self, stage: Sequence[Node]) -> Node:
        """Return the correction, given the coordinates of the associated stage."""
        correction = lookup(self._positions(stage)[::-1], self._table, "hold")
        if self._selector is None:
            return correction
        # The SST writer's rule: on where round((i + OFFSET) * SCALE) is 1, with i from 0.
        offset, scale = self.offset[self._selector], self.scale[self._selector]
        index = floor(scaled(stage[self.axes[self._selector]], 1, -0.5))
        rounded = floor(scaled(index, scale, offset * scale + 0.5))
        switch = curve(rounded, [0, 1, 2], [0, 1, 0], "hold")
        return apply(Ufunc("multiply"), correction, switch)

    def __repr__(self) -> str:
        return (
            f"<Distortion of coordinate {self.coordinate} along axes {self.axes}, stages "
            f"{self.associate:g} to {self.apply:g}, shape {self._table.shape}, "
            f"up to {np.abs(self._table).max():.4g} {self._unit or ''}".rstrip()
            + ">"
        )


def layout_of(distortion: Distortion) -> TableLayout:
    grid, selector = distortion._grid, distortion._selector  # noqa: SLF001
    return TableLayout(grid and grid.description.keywords, selector)
