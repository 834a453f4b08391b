"""The area and the bounding box of a region."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ._elements import Component
from ._search import component_bounds, enclosing, first_component, overlap, padded
from ._shapes import Bounds, Pie, direction
from ._sphere import Cap, smallest

# Consecutive Fibonacci numbers give the lattice that fills a square most evenly.
_FINE, _COARSE = (832040, 514229), (46368, 28657)
_MOST_FINE = 20


def _lattice(components: int) -> tuple[np.ndarray, np.ndarray]:
    count, stride = _FINE if components <= _MOST_FINE else _COARSE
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


def _earlier_neighbours(boxes: dict[int, Bounds]) -> dict[int, list[int]]:
    numbers, edges = np.array(list(boxes)), np.array(list(boxes.values())).reshape(-1, 4)
    found = {}
    for k, (n, (xmin, xmax, ymin, ymax)) in enumerate(boxes.items()):
        left, right, bottom, top = edges[:k].T
        meets = (left < xmax) & (right > xmin) & (bottom < ymax) & (top > ymin)
        found[n] = numbers[:k][meets].tolist()
    return found


def _boxes(components: Sequence[Component]) -> dict[int, Bounds]:
    """Return the bounds of the components that are not plainly empty."""
    return {
        n: box
        for n, component in enumerate(components)
        if (box := component_bounds(component, False))
        and not any(element.excluded and element.name == "field" for element in component)
    }


def _share(
    components: Sequence[Component], chosen: list[int], x: np.ndarray, y: np.ndarray
) -> float:
    """Return the fraction of some points that only the last chosen component holds."""
    return float((first_component([components[n] for n in chosen], x, y) == len(chosen) - 1).mean())


def _area_on_sphere(components: Sequence[Component], turn: float) -> float:
    boxes, total = _boxes(components), 0.0
    lattice = _lattice(len(boxes))
    for n, earlier in _earlier_neighbours(boxes).items():
        shape = smallest(element.shape for element in components[n] if not element.excluded)
        cap = shape.cap if shape else Cap(0, 90 * turn / 360, turn / 2, turn)
        total += cap.area * _share(components, [*earlier, n], *cap.spread(*lattice))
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
    total, sampled = 0.0, {}
    for n, earlier in _earlier_neighbours(boxes).items():
        parts = [e for e in components[n] if not e.excluded or overlap([boxes[n], e.shape.bounds])]
        if not earlier and len(parts) == 1 and not math.isnan(exact := parts[0].shape.area):
            total += exact
        else:
            sampled[n] = earlier
    if sampled:
        along, up = _lattice(len(sampled))
        for n, earlier in sampled.items():
            xmin, xmax, ymin, ymax = boxes[n]
            x, y = xmin + along * (xmax - xmin), ymin + up * (ymax - ymin)
            total += _share(components, [*earlier, n], x, y) * (xmax - xmin) * (ymax - ymin)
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
