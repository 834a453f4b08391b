"""One correction of a coordinate, by a table or a polynomial, and its part in a graph."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
from astropy.io import fits
from numpy.typing import ArrayLike

from ..exceptions import SolarnetError
from ..hdu import Keywords
from ._arithmetic import Ufunc, floor, scaled
from ._description import Description
from ._graph import Node, apply
from ._interpolation import curve, frozen, lookup
from ._polynomial import Polynomial, as_rows


@dataclass(frozen=True)
class StoredTable:
    """The table of a `Distortion`, and how a position in it is found."""

    values: np.ndarray  # read-only
    unit: u.UnitBase | None
    grid: Description | None = None  # the table's own WCS
    # A dimension of length 1 whose variable switches the table on and off, as SST has it.
    selector: int | None = None
    # The factor and shift that bring each variable to the unit and zero point of the grid.
    conversions: tuple[tuple[float, float], ...] = ()
    polynomial: Polynomial | None = None  # then the values are its coefficients

    def __post_init__(self) -> None:
        if self.grid is not None and self.grid.count != self.values.ndim:
            raise self.grid.keywords.error("WCSAXES", "the table needs one coordinate per axis")


@dataclass(frozen=True)
class TableLayout:
    """What a file must say of a table, beyond the public attributes of its `Distortion`."""

    grid: Keywords | None  # the table's own WCS
    selector: int | None  # the dimension that is SST's switch


def sized_like(table: np.ndarray, header: fits.Header) -> fits.Header:
    """Return a copy of a table's header with the lengths that the table has."""
    header = header.copy()
    header["NAXIS"] = table.ndim
    header.update({f"NAXIS{n}": size for n, size in enumerate(table.shape[::-1], 1)})
    return header


class Distortion:
    """A correction that is added to one coordinate: a table, or with ``powers`` a polynomial.

    A table is interpolated linearly and held at its edge values.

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
        ``associate=1`` there is one element per pixel. Its ``CUNITi`` and ``DATEREF`` count.
    name : str, optional
        A label.
    powers : array-like, optional
        Makes it a polynomial. ``values`` are then the terms' coefficients, and this has a row
        for each term, with the power of each variable. Pixels count from 1 in it.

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
        values: ArrayLike | u.Quantity,
        coordinate: int,
        axes: int | Sequence[int] | None = None,
        *,
        associate: float = 1,
        apply: float = 6,
        offset: float | Sequence[float] = 0.0,
        scale: float | Sequence[float] = 1.0,
        header: fits.Header | None = None,
        name: str = "",
        powers: ArrayLike | None = None,
    ) -> None:
        unit = values.unit if isinstance(values, u.Quantity) else None
        table = np.array(values, ndmin=1)
        single = table.dtype.kind == "f" and table.dtype.itemsize == 4
        table = frozen(table, np.float32 if single else float)
        self.coordinate, self.name = int(coordinate), name
        rows = None if powers is None else np.array(powers, float, ndmin=2)
        count = table.ndim if rows is None else rows.shape[-1]
        self.axes = tuple(map(int, range(count) if axes is None else np.atleast_1d(axes)))
        self.associate, self.apply = float(associate), float(apply)
        label = name or "distortion"
        if len(self.axes) != count:
            kind = "table" if rows is None else "polynomial"
            raise SolarnetError(f"{label}: {len(self.axes)} axes for a {count}-D {kind}")
        if rows is not None and (
            rows.shape[:-1] != table.shape or header is not None or not np.isfinite(rows).all()
        ):
            raise SolarnetError(
                f"{label}: a polynomial needs a row of finite powers for each value, and no header"
            )
        if not table.size or not np.isfinite(table).all():
            raise SolarnetError(f"{label}: the table is empty, or holds NaN or infinity")
        if not 1 <= self.associate <= self.apply < 7:
            raise SolarnetError(
                f"{label}: the stages must satisfy 1 <= ASSOCIATE <= APPLY <= 6, "
                f"but they are {associate:g} and {apply:g}"
            )
        self.offset = tuple(np.broadcast_to(offset, count).astype(float).tolist())
        self.scale = tuple(np.broadcast_to(scale, count).astype(float).tolist())
        grid = None if header is None else Description(Keywords(sized_like(table, header)), None)
        polynomial = None if rows is None else Polynomial(as_rows(rows))
        self._table = StoredTable(
            table, unit, grid and grid.without_caveats(), polynomial=polynomial
        )

    @property
    def values(self) -> np.ndarray | u.Quantity:
        """The table in NumPy order, or the coefficients; read-only, and with any known unit."""
        table = self._table
        return table.values if table.unit is None else table.values << table.unit

    @property
    def powers(self) -> np.ndarray | None:
        """A polynomial's powers, with those of any auxiliary variables last; `None` for a table."""
        polynomial = self._table.polynomial
        return np.array(polynomial.powers) if polynomial else None

    def __repr__(self) -> str:
        table = self._table
        size = f"shape {table.values.shape}, up to {np.abs(table.values).max():.4g}"
        if table.polynomial:
            size = f"a polynomial of {len(table.values)} terms" + " in" * bool(table.unit)
        return (
            f"<Distortion of coordinate {self.coordinate} along axes {self.axes}, stages "
            f"{self.associate:g} to {self.apply:g}, {size} {table.unit or ''}".rstrip()
            + ">"
        )


def table_of(distortion: Distortion) -> StoredTable:
    return distortion._table  # noqa: SLF001


def with_table(distortion: Distortion, table: StoredTable) -> Distortion:
    """Return a copy that has another table of the same shape."""
    result = copy.copy(distortion)
    result._table = table  # noqa: SLF001
    return result


def layout_of(distortion: Distortion) -> TableLayout:
    table = table_of(distortion)
    return TableLayout(table.grid.keywords if table.grid else None, table.selector)


def in_unit(distortion: Distortion, unit: u.UnitBase) -> Distortion:
    """Return a copy converted to a unit. Plain numbers are taken to be in that unit."""
    table = table_of(distortion)
    values = table.values
    if table.unit is not None and table.unit != unit:
        if not table.unit.is_equivalent(unit):
            raise SolarnetError(
                f"{distortion.name or 'distortion'}: the table is in '{table.unit}', but stage "
                f"{distortion.apply:g} of coordinate {distortion.coordinate} is in '{unit}'"
            )
        values = frozen(values * table.unit.to(unit))
    return with_table(distortion, replace(table, values=values, unit=unit))


class Correction:
    """Looks up a distortion's table, or evaluates its polynomial.

    ``locate`` takes the table's variables to positions in it, from 0 in FITS order.
    """

    def __init__(self, distortion: Distortion, locate: Callable[[list[Node]], list[Node]]) -> None:
        self.distortion, self.table = distortion, table_of(distortion)
        self._locate = locate

    @property
    def lengths(self) -> tuple[int, ...]:
        """The table's lengths in FITS order."""
        return self.table.values.shape[::-1]

    def _variables(self, stage: Sequence[Node]) -> list[Node]:
        distortion = self.distortion
        inputs = zip(distortion.axes, distortion.offset, distortion.scale, strict=True)
        return [scaled(stage[axis], scale, -offset * scale) for axis, offset, scale in inputs]

    def positions(self, stage: Sequence[Node]) -> list[Node]:
        """Return where the table is read, given the coordinates of the associated stage."""
        variables = self._variables(stage)
        for j, (factor, shift) in enumerate(self.table.conversions):
            variables[j] = scaled(variables[j], factor, shift)
        return self._locate(variables)

    def node(self, stage: Sequence[Node]) -> Node:
        """Return the correction, given the coordinates of the associated stage."""
        if self.table.polynomial:
            return self.table.polynomial.node(self.table.values.tolist(), self._variables(stage))
        value = lookup(self.positions(stage)[::-1], self.table.values, "hold")
        if self.table.selector is None:
            return value
        return apply(Ufunc("multiply"), value, self._switch(stage, self.table.selector))

    def _switch(self, stage: Sequence[Node], dimension: int) -> Node:
        """Return SST's switch: 1 where round((i + OFFSET) * SCALE) is 1, with i from 0; else 0."""
        distortion = self.distortion
        offset, scale = distortion.offset[dimension], distortion.scale[dimension]
        index = floor(scaled(stage[distortion.axes[dimension]], 1, -0.5))
        rounded = floor(scaled(index, scale, offset * scale + 0.5))
        return curve(rounded, [0, 1, 2], [0, 1, 0], "hold")
