"""The area of a region."""

import math
from collections.abc import Sequence

import numpy as np

from ._elements import Component, make_element
from ._search import component_bounds, first_component, overlap

# Consecutive Fibonacci numbers give the lattice that fills a square most evenly.
_FINE, _COARSE = (832040, 514229), (46368, 28657)
_MOST_FINE = 20


def _lattice(count: int, stride: int) -> tuple[np.ndarray, np.ndarray]:
    steps = np.arange(count)
    return (steps + 0.5) / count, (steps * stride % count + 0.5) / count


def area(components: Sequence[Component]) -> float:
    """Sum what each component adds: exactly for a lone shape, otherwise by counting points."""
    boxes = {n: box for n, item in enumerate(components) if (box := component_bounds(item, False))}
    total, sampled = 0.0, {}
    for n, box in boxes.items():
        earlier = [components[m] for m in boxes if m < n and overlap([box, boxes[m]])]
        relevant = [e for e in components[n] if not e.excluded or overlap([box, e.shape.bounds])]
        if any(e.excluded and e.name == "field" for e in relevant):
            continue
        if math.isinf(sum(map(abs, box))):
            return _unbounded_area(components)
        if not earlier and len(relevant) == 1 and not math.isnan(relevant[0].shape.area):
            total += relevant[0].shape.area
        else:
            sampled[n] = earlier
    along, up = (
        _lattice(*(_FINE if len(sampled) <= _MOST_FINE else _COARSE)) if sampled else ([], [])
    )
    for n, earlier in sampled.items():
        xmin, xmax, ymin, ymax = boxes[n]
        x, y = xmin + np.multiply(along, xmax - xmin), ymin + np.multiply(up, ymax - ymin)
        own = first_component([*earlier, components[n]], x, y) == len(earlier)
        total += own.mean() * (xmax - xmin) * (ymax - ymin)
    return float(total)


def _unbounded_area(components: Sequence[Component]) -> float:
    """Sectors that each reach to infinity may still meet in a finite area only."""
    shapes = [element for component in components for element in component]
    reach = 4 * max((abs(v) for e in shapes for v in (*e.x, *e.y, *e.r)), default=1) + 1
    angles = np.linspace(0, 2 * np.pi, 100_001)
    for _ in range(20):
        if (first_component(components, reach * np.cos(angles), reach * np.sin(angles)) < 0).all():
            limit = make_element("circle", [0], [0], [reach], [], "area")
            return area([(*component, limit) for component in components])
        reach *= 2
    return math.inf
