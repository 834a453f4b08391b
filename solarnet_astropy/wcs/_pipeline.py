"""The gwcs pipeline of astropy's own models, which is built only when it is read."""

import threading
from collections.abc import Callable, Sequence
from functools import partial

import astropy.units as u
import gwcs
import numpy as np
from astropy.modeling import Model
from gwcs.coordinate_frames import CoordinateFrame
from gwcs.wcs import Step

from .._threads import cached_property
from ..transforms import EDGE_TOLERANCE, Node, Plan, add, constant, dependencies, inputs, nan_where
from ..transforms import subtract, to_model, within
from ._bounds import Bounds
from ._definition import WcsDefinition
from ._edits import PipelineWatch
from ._frames import pixel_names, plain_frame, world_frame

_BUILD_LOCK = threading.RLock()
# What gwcs is first set up with. Their names become attributes of the WCS.
PLACEHOLDER_STEPS = [Step(plain_frame(name, ["x"], [u.one], "CUSTOM")) for name in ("_from", "_to")]


def pixel_frame(plan: Plan) -> CoordinateFrame:
    return plain_frame("pixel", pixel_names(plan), [u.pix] * plan.count, "PIXEL")


def array_edges(plan: Plan) -> Bounds:
    return tuple((-0.5, n - 0.5) for n in plan.lengths) if plan.lengths else None


def sky_axes(plan: Plan) -> list[int]:
    """Return the sky's two pixel axes. If one is outside the array, both become NaN."""
    return [plan.own_axis(n) for n in plan.sky or ()]


def _guarded(plan: Plan, pixels: Sequence[Node], bounds: Bounds, pair: bool = True) -> list[Node]:
    if bounds is None:
        return list(pixels)
    inside = [
        within(pixel, *ends, EDGE_TOLERANCE) if np.isfinite(ends).all() else pixel
        for pixel, ends in zip(pixels, bounds, strict=True)
    ]
    both = sky_axes(plan) if pair else []
    return [
        nan_where(pixel, *(inside[other] for other in both if other != axis))
        if axis in both
        else pixel
        for axis, pixel in enumerate(inside)
    ]


def _corrections(plan: Plan, pixels: Sequence[Node]) -> list[Node]:
    """Return the sum of the corrections of each coordinate."""
    sums = [constant(0)] * plan.description.count
    for place, node in plan.trace(pixels).corrections.items():
        coordinate = plan.distortions[place].coordinate
        sums[coordinate] = add(sums[coordinate], node)
    return [sums[n] for n in plan.kept]


def _whole_model(definition: WcsDefinition, bounds: Bounds) -> Model:
    """Return the model from "pixel" straight to "world"."""
    plan = definition.plan
    pixels, values = inputs(plan.count), inputs(plan.count + len(definition.variables))
    inside = _guarded(plan, pixels, bounds, pair=False)
    model = to_model(
        pixels, plan.nodes(inside) + definition.variable_nodes(inside), "pixel to world"
    )
    found = plan.inverse.nodes(values[: plan.count])
    model.inverse = to_model(values, _guarded(plan, found, bounds), "world to pixel")
    return model


def _projection_model(plan: Plan, carried: list[int], bounds: Bounds) -> Model:
    """Return the model from "pixel" to "undistorted", which passes on some pixel axes."""
    plain = Plan(plan.description, (), plan.fixed)
    pixels, middle = inputs(plan.count), inputs(plan.count + len(carried))
    inside = _guarded(plan, pixels, bounds, pair=False)
    model = to_model(pixels, plain.nodes(inside) + [inside[n] for n in carried], "projection")
    back = plain.inverse.nodes(middle[: plan.count])
    model.inverse = to_model(middle, _guarded(plan, back, bounds), "inverse projection")
    return model


def _distortion_model(definition: WcsDefinition, carried: list[int]) -> Model:
    """Return the model from "undistorted" to "world"."""
    plan = definition.plan
    middle, values = (
        inputs(plan.count + len(carried)),
        inputs(plan.count + len(definition.variables)),
    )
    undistorted, known = middle[: plan.count], dict(zip(carried, middle[plan.count :], strict=True))
    at = [known.get(axis) or Node() for axis in range(plan.count)]
    corrected = [add(*pair) for pair in zip(undistorted, _corrections(plan, at), strict=True)]
    model = to_model(middle, corrected + definition.variable_nodes(at), "distortions")
    found = plan.inverse.nodes(values[: plan.count])
    removed = [subtract(*pair) for pair in zip(values, _corrections(plan, found), strict=False)]
    model.inverse = to_model(values, removed + [found[n] for n in carried], "inverse distortions")
    return model


def _has_undistorted_frame(plan: Plan) -> bool:
    return all(distortion.apply >= 5 for distortion in plan.distortions)


def build_steps(
    definition: WcsDefinition, world: CoordinateFrame, bounds: Bounds = None
) -> list[Step]:
    """Return the steps from "pixel", through "undistorted", to "world".

    The undistorted frame has the coordinates before any correction, and after them the pixel
    axes that the corrections and variable keywords look up. It is left out if a correction
    comes before the projection. With ``bounds`` the models themselves give NaN outside them.
    """
    plan = definition.plan
    if not _has_undistorted_frame(plan):
        return [Step(pixel_frame(plan), _whole_model(definition, bounds)), Step(world, None)]
    pixels = inputs(plan.count)
    looked_up = dependencies(pixels, _corrections(plan, pixels) + definition.variable_nodes(pixels))
    carried = np.flatnonzero(looked_up.any(axis=0)).tolist()
    names = [*world.axes_names[: plan.count], *(pixel_names(plan)[n] for n in carried)]
    units = [*world.unit[: plan.count], *[u.pix] * len(carried)]
    return [
        Step(pixel_frame(plan), _projection_model(plan, carried, bounds)),
        Step(
            plain_frame("undistorted", names, units, "CUSTOM"),
            _distortion_model(definition, carried),
        ),
        Step(world, None),
    ]


class DeferredStep(Step):
    """Passes every use on to a real step, which ``real`` builds at the first one."""

    def __init__(self, real: Callable[[], Step]) -> None:
        self.real = PLACEHOLDER_STEPS[0].copy  # takes the assignments that Step makes next
        super().__init__(PLACEHOLDER_STEPS[0].frame)
        self.real = real

    @property
    def frame(self) -> CoordinateFrame:
        return self.real().frame

    @frame.setter
    def frame(self, value: CoordinateFrame) -> None:
        self.real().frame = value

    @property
    def transform(self) -> "Model | None":
        return self.real().transform

    @transform.setter
    def transform(self, value: "Model | None") -> None:
        self.real().transform = value

    def copy(self) -> Step:
        return self.real().copy()


class OriginalPipeline:
    """The frames and steps that a definition gives, each made when first needed."""

    def __init__(self, definition: WcsDefinition) -> None:
        self._definition, self.bounds = definition, array_edges(definition.plan)
        self.steps: list[Step] | None = None
        self.watch: PipelineWatch | None = None  # a copy of an edited WCS has steps but no watch

    @cached_property
    def pixel_frame(self) -> CoordinateFrame:
        return pixel_frame(self._definition.plan)

    @cached_property
    def world_frame(self) -> CoordinateFrame:
        return world_frame(self._definition.plan, self._definition.variables)

    def build(self) -> list[Step]:
        with _BUILD_LOCK:
            if self.steps is None:
                steps = build_steps(self._definition, self.world_frame)
                steps[0].frame = self.pixel_frame
                plain = gwcs.WCS(steps)
                if bounds := self.bounds:
                    plain.bounding_box = bounds if len(bounds) > 1 else bounds[0]
                self.watch = PipelineWatch(plain.pipeline)
                self.steps = plain.pipeline
            return self.steps

    def deferred_steps(self) -> list[Step]:
        count = 3 if _has_undistorted_frame(self._definition.plan) else 2
        return [DeferredStep(partial(lambda n: self.build()[n], n)) for n in range(count)]
