"""The area and the bounding box of a region."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ._elements import Component
from ._neighbours import BoxIndex, Nearby
from ._search import component_bounds, enclosing, first_component, holds, overlap, padded
from ._shapes import Bounds, Pie, direction
from ._sphere import Cap, smallest

# Consecutive Fibonacci numbers give the lattice that fills a square most evenly.
# Each is for up to so many components.
_LATTICES = {20: (832040, 514229), 500: (46368, 28657), math.inf: (10946, 6765)}
_MOST_UNSORTED = 8  # rows of a component, beyond which sorting the points pays


def _lattice(components: int) -> tuple[np.ndarray, np.ndarray]:
    count, stride = next(pair for most, pair in _LATTICES.items() if components <= most)
    steps = np.arange(count)
    return (steps + 0.5) / count, (steps * stride % count + 0.5) / count


def _closed_bounds(component: Component) -> Bounds | None:
    """Return a finite box for endless sectors that meet in a finite area, and otherwise `None`."""
    shapes = [element.shape for element in component]
    sectors = [shape for shape in shapes if isinstance(shape, Pie) and math.isinf(shape.outer)]
    boxes = [shape.bounds for shape in shapes if np.isfinite(shape.bounds).all()]
    boxes += [sector.box(sector.inner, sector.inner) for sector in sectors]
    rays = [
        (complex(sector.x, sector.y), complex(*direction(angle)))
        for sector in sectors
        for angle in (sector.start, sector.stop)
    ]
    for (start, step), (other, across) in itertools.combinations(rays, 2):
        if abs(sine := (step / across).imag) > 1e-12:
            corner = start + step * max(((other - start) / across).imag / sine, 0)
            boxes.append((corner.real, corner.real, corner.imag, corner.imag))
    if not rays:
        return None
    xmin, xmax, ymin, ymax = box = enclosing(boxes)
    # No boundaries cross beyond the box, so one point between each two rays speaks for the rest.
    middle, radius = complex(xmin + xmax, ymin + ymax) / 2, xmax - xmin + ymax - ymin + 1
    exits = []
    for start, step in rays:
        aside = ((start - middle) / step).imag
        exits.append(np.angle(step * complex(math.sqrt(radius**2 - aside**2), aside)))
    edges = np.sort(exits)
    gaps = np.diff(edges, append=edges[0] + math.tau)
    probes = middle + radius * np.exp(1j * (edges + gaps / 2)[gaps > 1e-12])
    return None if (first_component([component], probes.real, probes.imag) == 0).any() else box


def _earlier_neighbours(boxes: dict[int, Bounds]) -> Iterator[tuple[int, np.ndarray]]:
    numbers, edges = np.array(list(boxes)), np.array(list(boxes.values())).reshape(-1, 4)
    index = BoxIndex(list(boxes.values()))
    for k, (n, box) in enumerate(boxes.items()):
        near = index.meeting(box)
        near = near[near < k]
        if len(near):  # those that only touch it take nothing from it
            left, right, bottom, top = edges[near].T
            near = near[(left < box[1]) & (right > box[0]) & (bottom < box[3]) & (top > box[2])]
        yield n, numbers[near]


def _boxes(components: Sequence[Component]) -> dict[int, Bounds]:
    """Return the bounds of the components that are not plainly empty."""
    return {
        n: box
        for n, component in enumerate(components)
        if (box := component_bounds(component, False))
        and not any(element.excluded and element.name == "field" for element in component)
    }


def _holds(component: Component, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    if len(component) > _MOST_UNSORTED:
        return first_component([component], x, y) == 0
    with np.errstate(all="ignore"):
        return holds(component, x, y)


def _share(own: Component, earlier: Iterable[Component], x: np.ndarray, y: np.ndarray) -> float:
    """Return the fraction of some points that a component holds, and no earlier one does."""
    count, left = len(x), _holds(own, x, y)
    for other in earlier:
        x, y = x[left], y[left]
        if not len(x):  # in a crowd, that is after a few
            return 0.0
        left = ~_holds(other, x, y)
    return int(left.sum()) / count


def _area_on_sphere(components: Sequence[Component], turn: float) -> float:
    boxes, total = _boxes(components), 0.0
    lattice, nearby = _lattice(len(boxes)), Nearby(components)
    for n, earlier in _earlier_neighbours(boxes):
        shape = smallest(element.shape for element in components[n] if not element.excluded)
        cap = shape.cap if shape else Cap(0, 90 * turn / 360, turn / 2, turn)
        others = (nearby(m, boxes[n]) for m in earlier)
        total += cap.area * _share(components[n], others, *cap.spread(*lattice))
    return total


def area(components: Sequence[Component], turn: float | None) -> float:
    """Sum what each component adds: exactly for a lone shape, otherwise by counting points."""
    if turn:
        return _area_on_sphere(components, turn)
    boxes = _boxes(components)
    for n, box in boxes.items():
        if not np.isfinite(box).all():
            if (closed := _closed_bounds(components[n])) is None:
                return math.inf
            boxes[n] = overlap([box, padded(closed)]) or closed
    total, sampled = 0.0, set()
    for n, earlier in _earlier_neighbours(boxes):
        parts = [e for e in components[n] if not e.excluded or overlap([boxes[n], e.shape.bounds])]
        if not len(earlier) and len(parts) == 1 and not math.isnan(exact := parts[0].shape.area):
            total += exact
        else:
            sampled.add(n)
    if sampled:
        (along, up), nearby = _lattice(len(sampled)), Nearby(components)
        for n, earlier in _earlier_neighbours(boxes):  # again, as a crowd has too many to keep
            if n in sampled:
                xmin, xmax, ymin, ymax = boxes[n]
                x, y = xmin + along * (xmax - xmin), ymin + up * (ymax - ymin)
                others = (nearby(m, boxes[n]) for m in earlier)
                total += _share(components[n], others, x, y) * (xmax - xmin) * (ymax - ymin)
    return float(total)


def extents(components: Sequence[Component]) -> list[Bounds]:
    """Return a box around each component that is not plainly empty."""
    found = []
    for n, box in _boxes(components).items():
        shape = smallest(element.shape for element in components[n] if not element.excluded)
        found.append(shape.extent if shape else box)
    return found


def bounding_box(components: Sequence[Component]) -> Bounds | None:
    if not (boxes := extents(components)):
        return None
    xmin, xmax, ymin, ymax = map(float, enclosing(boxes))
    return xmin, xmax, ymin, ymax


def is_empty(component: Component, turn: float | None) -> bool:
    if (box := bounding_box([component])) is None:
        return True
    if first_component([component], (box[0] + box[1]) / 2, (box[2] + box[3]) / 2) == 0:
        return False
    return area([component], turn) == 0
