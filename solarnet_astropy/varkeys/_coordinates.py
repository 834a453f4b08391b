"""Association by coordinates (SOLARNET Appendix I-a)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypedDict

import astropy.units as u
import numpy as np

from ..exceptions import SolarnetError
from ..hdu import TIME_SCALES, reference_date
from ..transforms import EDGE_TOLERANCE, Axis, Description, Node, Operation, Plan, Values, apply
from ..transforms import constant, scaled, split_ctype, within, wrapped_for_table
from ._association import Interpolated

if TYPE_CHECKING:
    from astropy.modeling import Model


def coordinate_names(axes: Sequence[Axis]) -> list[str]:
    names = [split_ctype(axis.ctype)[0] for axis in axes]
    return ["TIME" if name in TIME_SCALES else name for name in names]


def _time_offset(referrer: Description, place: int, column: Description, own: int) -> float:
    """Return the seconds from the column's DATEREF to the referrer's."""
    dates = []
    for description, n in ((referrer, place), (column, own)):
        name = description.axes[n].name
        dates.append(reference_date(description.keywords, name, description is column))
        if dates[-1] is None:
            raise description.keywords.error("DATEREF", "missing, but needed to compare times")
    return float((dates[0] - dates[1]).sec)  # type: ignore[operator]


class ByCoordinates(Interpolated):
    """Finds a pixel among the values by the coordinates that both the HDU and the values have.

    Each coordinate is taken from the first of the referring HDU's WCSs that has it.
    """

    def __init__(self, referrers: Sequence[Plan], count: int, whole: Plan, where: str) -> None:
        column, lengths = whole.description, referrers[0].lengths
        super().__init__(count, lengths and (lengths + (1,) * count)[:count], where)
        self._referrers, self.value_axes = list(referrers), column.count
        theirs = {
            name: (system, place)
            for system, plan in reversed(list(enumerate(referrers)))
            for place, name in reversed(list(enumerate(coordinate_names(plan.description.axes))))
        }
        ours = coordinate_names(column.axes)
        shared = [n for n, name in enumerate(ours) if name and name in theirs]
        self.axes = sorted(column.own_axes[n] for n in shared)
        others = [n for n in range(column.count) if n not in self.axes]
        if whole.forward.dependencies[np.ix_(shared, others)].any():
            raise SolarnetError(
                f"{where}: the shared coordinates also vary along a dimension that is not shared"
            )
        self._column = whole.sliced(dict.fromkeys(others, 0.0))
        self._conversions = [self._conversion(*theirs[ours[n]], n) for n in shared]

    def _conversion(self, system: int, place: int, own: int) -> tuple[int, int, float, float]:
        referrer, column = self._referrers[system].description, self._column.description
        source, target = referrer.axes[place], column.axes[own]
        if source.caveat and source.cdelt:
            raise SolarnetError(source.caveat)
        if not source.unit.is_equivalent(target.unit):
            raise SolarnetError(
                f"{self.where}: {target.name} is in '{target.unit}' here and '{source.unit}' there"
            )
        seconds = _time_offset(referrer, place, column, own) if target.kind == "time" else 0
        return system, place, source.unit.to(target.unit), seconds and u.s.to(target.unit, seconds)

    def positions(self, pixels: Sequence[Node]) -> list[Node]:
        worlds = [
            plan.nodes([*pixels, *[constant(0)] * plan.count][: plan.count])
            for plan in self._referrers
        ]
        shared = [
            scaled(worlds[system][place], *rule) for system, place, *rule in self._conversions
        ]
        assert self._column.lengths is not None
        positions = self._column.inverse.nodes(wrapped_for_table(self._column, shared))
        return [
            within(position, 0, n - 1, EDGE_TOLERANCE)
            if n > 1
            else within(position, -0.5, 0.5, 1e-9)
            for position, n in zip(positions, self._column.lengths, strict=True)
        ]


class StoredPosition(TypedDict):
    """Where a pixel lies along one axis of the values, as a model of some pixel axes."""

    axis: int
    pixel_axes: list[int]
    model: "Model"


class _StoredModel(Operation):
    def __init__(self, model: "Model") -> None:
        self._model = model

    def __call__(self, *args: Values) -> Values:
        return np.asarray(self._model(*args), float)[()]

    def model(self) -> "Model":
        return self._model


class ByStoredModels(Interpolated):
    """Association by coordinates as read from ASDF, where each position is an astropy model."""

    def __init__(
        self,
        count: int,
        lengths: Sequence[int] | None,
        where: str,
        value_axes: int,
        positions: Sequence[StoredPosition],
    ) -> None:
        super().__init__(count, lengths, where)
        self.value_axes, self.axes = value_axes, [item["axis"] for item in positions]
        self._models = [
            (_StoredModel(item["model"]), list(item["pixel_axes"])) for item in positions
        ]

    def positions(self, pixels: Sequence[Node]) -> list[Node]:
        return [apply(model, *(pixels[n] for n in used)) for model, used in self._models]
