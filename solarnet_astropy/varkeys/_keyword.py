"""One variable keyword."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.time import Time
from numpy.typing import ArrayLike

from .._typing import CardValue
from ..exceptions import SolarnetError
from ..hdu import parse_dates
from ..transforms import Node, inputs, nan_where
from ._association import Association

if TYPE_CHECKING:
    from astropy.modeling import Model


@dataclass(frozen=True)
class Samples:
    """A keyword's plain values, with their association to pixels and their time scale."""

    values: np.ndarray
    association: Association
    timesys: str
    name: str

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "U"

    def as_time(self, texts: ArrayLike) -> Time:
        """Convert date strings in the keyword's time scale."""
        return parse_dates(texts, self.association.where or self.name, self.timesys)

    def node(self, pixels: Sequence[Node], epoch: Time | None = None) -> Node:
        """Return the graph of the value; for dates, of the seconds since an epoch."""
        where = self.association.where
        if np.prod(self.association.extra_shape(self.values)) != 1:
            raise SolarnetError(f"{where}: it has several values per pixel, so it is no one axis")
        if self.is_text and epoch is None:
            raise SolarnetError(f"{where}: it holds text, which a model cannot return; use at()")
        values = (self.as_time(self.values) - epoch).sec if self.is_text else self.values
        node = self.association.node(np.asarray(values, dtype=float), pixels, self.is_text)
        return node if node.constant is None else nan_where(node, pixels[0])


class VariableKeyword:
    """The values of one variable keyword, as found in `VariableKeywords`; not made directly.

    Dimensions that hold several values per pixel come first in every result.

    Attributes
    ----------
    name : str
        The keyword, without its tag.
    unit : astropy.units.UnitBase or None
        From ``TUNITn`` or ``BUNIT``, or else from the ``[unit]`` in the keyword's comment.
    representative : object or None
        The single value that the referring header gives.
    """

    def __init__(
        self,
        name: str,
        values: np.ndarray,
        unit: u.UnitBase | None,
        association: Association,
        representative: CardValue = None,
        timesys: str = "UTC",
    ) -> None:
        self.name, self.unit = name, unit
        self._samples = Samples(values, association, timesys, name)
        self.representative: CardValue | u.Quantity = representative
        is_number = isinstance(representative, int | float) and not isinstance(representative, bool)
        if unit and is_number:
            self.representative = representative * unit

    def _with_unit(self, values: np.ndarray) -> np.ndarray | u.Quantity:
        if self.unit is None:
            return values[()]
        return u.Quantity(values, self.unit, dtype=values.dtype, copy=None)

    @property
    def values(self) -> np.ndarray | u.Quantity:
        """The values as stored, in NumPy order; a quantity if they have a unit."""
        return self._with_unit(self._samples.values)

    @property
    def association(self) -> str:
        """``"pixel-to-pixel"``, ``"coordinates"``, or ``"none"`` for an array-valued keyword."""
        return self._samples.association.name

    def at(self, *pixel: ArrayLike) -> np.ndarray | np.generic | u.Quantity:
        """Return the values that apply to pixels of the referring HDU.

        By coordinates, numbers are interpolated linearly and text is taken from the nearest
        sample; outside the sampled range they are NaN and empty. Pixel to pixel, the pixels
        must lie within the data.

        Parameters
        ----------
        *pixel : float or array-like
            One position per axis, from 0, in FITS order.

        Returns
        -------
        numpy.ndarray, astropy.units.Quantity or scalar
        """
        values, association = self._samples.values, self._samples.association
        if len(pixel) != association.count:
            raise SolarnetError(
                f"{self.name}: expected {association.count} pixel axes, not {len(pixel)}"
            )
        positions = np.broadcast_arrays(*(np.asarray(p, dtype=float) for p in pixel))
        return self._with_unit(np.asarray(association.at(values, positions)))

    def broadcast(self) -> np.ndarray | u.Quantity:
        """Return an array that broadcasts against the data, with length 1 where it is constant.

        Returns
        -------
        numpy.ndarray or astropy.units.Quantity
        """
        return self._with_unit(self._samples.association.broadcast(self._samples.values))

    def to_time(self) -> Time:
        """Return date strings as times, in the shape of `values`.

        Returns
        -------
        astropy.time.Time
        """
        return self._samples.as_time(self._samples.values)

    @property
    def transform(self) -> "Model":
        """A model from pixel (from 0, FITS order) to the value, as a plain number in `unit`."""
        from ..transforms import to_model

        pixels = inputs(self._samples.association.count)
        return to_model(pixels, [self._samples.node(pixels)], self.name)

    def __repr__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        return (
            f"<VariableKeyword {self.name}: {self._samples.values.shape}{unit}, {self.association}>"
        )


def samples_of(keyword: VariableKeyword) -> Samples:
    return keyword._samples  # noqa: SLF001
