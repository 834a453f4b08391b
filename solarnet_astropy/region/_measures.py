"""The area and the bounding box of a region."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ._boxes import FEW_ROWS, BoxIndex, Nearby, ShapeArrays, box_at, enclosing, meets, overlap
from ._boxes import padded, present, runs
from ._elements import Component
from ._search import first_component, holds
from ._shapes import Bounds, Pie, direction
from ._sphere import Cap, smallest

# Consecutive Fibonacci numbers give the lattice that fills a square most evenly.
# The key is the largest number of components for which a lattice is used.
_LATTICES = {20: (832040, 514229), 500: (46368, 28657), math.inf: (10946, 6765)}
# Beyond _CROWD components, they divide a fixed number of points by the areas of their boxes.
_CROWD, _SHARED_POINTS, _FEWEST_POINTS, _MOST_POINTS = 10_000, 2**22, 8, 500
_GOLDEN = (math.sqrt(5) - 1) / 2


def _lattice(components: int) -> tuple[np.ndarray, np.ndarray]:
    count, stride = next(pair for most, pair in _LATTICES.items() if components <= most)
    steps = np.arange(count)
    return (steps + 0.5) / count, (steps * stride % count + 0.5) / count


def _closed_bounds(component: Component) -> Bounds | None:
    """Return a finite box if infinite sectors intersect in a finite area, and otherwise `None`."""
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
    # No boundaries cross outside the box, so one probe between neighbouring rays is enough.
    middle, radius = complex(xmin + xmax, ymin + ymax) / 2, xmax - xmin + ymax - ymin + 1
    exits = []
    for start, step in rays:
        aside = ((start - middle) / step).imag
        exits.append(np.angle(step * complex(math.sqrt(radius**2 - aside**2), aside)))
    edges = np.sort(exits)
    gaps = np.diff(edges, append=edges[0] + math.tau)
    probes = middle + radius * np.exp(1j * (edges + gaps / 2)[gaps > 1e-12])
    return None if (first_component([component], probes.real, probes.imag) == 0).any() else box


def _earlier_neighbours(boxes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield components, their neighbours, and which of these come earlier and may overlap each."""
    for own, near in BoxIndex(boxes).groups():
        (left, right, bottom, top), box = boxes[:, near], boxes[:, own, None]
        # Boxes that only touch share no area.
        covers = (left < box[1]) & (right > box[0]) & (bottom < box[3]) & (top > box[2])
        yield own, near, covers & (near < own[:, None])


def _boxes(arrays: ShapeArrays) -> np.ndarray:
    """Return the boxes of the components, with NaN for those that are obviously empty."""
    is_field = np.array([element.name == "field" for element in arrays.elements], bool)
    return np.where(arrays.count(is_field & arrays.excluded), np.nan, arrays.boxes(pad=False))


def _holds(component: Component, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    if len(component) > FEW_ROWS:
        return first_component([component], x, y) == 0
    with np.errstate(all="ignore"):
        return holds(component, x, y)


def _fraction(own: Component, earlier: Iterable[Component], x: np.ndarray, y: np.ndarray) -> float:
    """Return the fraction of some points that is in a component, but in no earlier one."""
    count, left = len(x), _holds(own, x, y)
    for other in earlier:
        x, y = x[left], y[left]
        if not len(x):  # among many components, that happens early
            return 0.0
        left = ~_holds(other, x, y)
    return int(left.sum()) / count


def _fractions(
    arrays: ShapeArrays,
    boxes: np.ndarray,
    own: np.ndarray,
    counts: np.ndarray,
    near: np.ndarray,
    covers: np.ndarray,
) -> np.ndarray:
    """Return `_fraction` for several simple components, from a few points in the box of each.

    Each lattice is shifted at random, so that the errors cancel even if the components are alike.
    """
    owners, steps = runs(np.zeros_like(counts), counts)
    along, up = np.random.default_rng(own).random((2, len(own)))[:, owners]
    xmin, xmax, ymin, ymax = boxes[:, own][:, owners]
    x = xmin + (steps + along) / counts[owners] * (xmax - xmin)
    y = ymin + (steps * _GOLDEN + up) % 1 * (ymax - ymin)
    earlier, sizes = near[np.nonzero(covers)[1]], covers.sum(axis=1)
    starts, is_own = np.cumsum(sizes) - sizes, arrays.holds(own[owners], x, y)
    left = np.arange(len(x))
    for n in itertools.count():
        if not len(left := left[is_own[left] & (sizes[owners[left]] > n)]):
            break
        is_own[left] = ~arrays.holds(earlier[starts[owners[left]] + n], x[left], y[left])
    return np.bincount(owners, is_own) / counts


def _area_on_sphere(components: Sequence[Component], boxes: np.ndarray, turn: float) -> float:
    lattice, nearby, total = _lattice(len(present(boxes))), Nearby(components), 0.0
    for own, near, covers in _earlier_neighbours(boxes):
        for n, earlier in zip(own.tolist(), covers, strict=True):
            shape = smallest(element.shape for element in components[n] if not element.excluded)
            cap = shape.cap if shape else Cap(0, 90 * turn / 360, turn / 2, turn)
            others = (nearby(m, box_at(boxes, n)) for m in near[earlier])
            total += cap.area * _fraction(components[n], others, *cap.spread(*lattice))
    return total


def _exact_areas(arrays: ShapeArrays, boxes: np.ndarray) -> np.ndarray:
    """Return the area of each component that is empty or one lone shape, and NaN for the others."""
    matters = ~arrays.excluded | meets(arrays.edges, boxes[:, arrays.owners])
    is_lone = arrays.count(matters) == 1
    for own, _, covers in _earlier_neighbours(boxes):
        is_lone[own] &= ~covers.any(axis=1)
    rows, areas = np.flatnonzero(matters & is_lone[arrays.owners]), np.full(len(is_lone), np.nan)
    areas[arrays.owners[rows]] = [arrays.elements[row].shape.area for row in rows.tolist()]
    return np.where(np.isnan(boxes[0]), 0, areas)


def _counted_area(arrays: ShapeArrays, boxes: np.ndarray, is_wanted: np.ndarray) -> float:
    """Return the area that some components add to the earlier ones, by counting points."""
    sizes = np.where(is_wanted, (boxes[1] - boxes[0]) * (boxes[3] - boxes[2]), 0)
    (along, up), nearby, total = _lattice(int(is_wanted.sum())), Nearby(arrays.components), 0.0
    counts = np.maximum(_SHARED_POINTS * sizes / (sizes.sum() or 1), _FEWEST_POINTS).astype(int)
    is_small = arrays.is_simple & (counts <= _MOST_POINTS) & (is_wanted.sum() > _CROWD)
    for own, near, covers in _earlier_neighbours(boxes):  # too many to keep from before
        together = is_wanted[own] & is_small[own] & ~covers[:, ~arrays.is_simple[near]].any(axis=1)
        if len(some := own[together]):
            total += sizes[some] @ _fractions(
                arrays, boxes, some, counts[some], near, covers[together]
            )
        for k in np.flatnonzero(is_wanted[own] & ~together):
            xmin, xmax, ymin, ymax = box = box_at(boxes, n := own[k])
            x, y = xmin + along * (xmax - xmin), ymin + up * (ymax - ymin)
            others = (nearby(m, box) for m in near[covers[k]])
            total += _fraction(arrays.components[n], others, x, y) * sizes[n]
    return total


def area(components: Sequence[Component], turn: float | None) -> float:
    """Sum what each component adds: exactly for a lone shape, otherwise by counting points."""
    boxes = _boxes(arrays := ShapeArrays(components))
    if turn:
        return _area_on_sphere(components, boxes, turn)
    for n in np.flatnonzero(np.isinf(boxes).any(axis=0)).tolist():
        if (closed := _closed_bounds(components[n])) is None:
            return math.inf
        boxes[:, n] = overlap([box_at(boxes, n), padded(closed)]) or closed
    is_unknown = np.isnan(exact := _exact_areas(arrays, boxes))
    counted = _counted_area(arrays, boxes, is_unknown) if is_unknown.any() else 0
    return float(np.nansum(exact) + counted)


def extents(components: Sequence[Component]) -> list[Bounds]:
    """Return a box around each component that is not plainly empty."""
    found, boxes = [], _boxes(ShapeArrays(components))
    for n in present(boxes).tolist():
        shape = smallest(element.shape for element in components[n] if not element.excluded)
        found.append(shape.extent if shape else box_at(boxes, n))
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
