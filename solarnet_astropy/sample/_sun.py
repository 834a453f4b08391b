"""A painted piece of the Sun: network, and an active region with loops and flows."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

_PIXELS, _SCALE = 512, 2.0  # arcsec; the picture repeats beyond its edges
_CELL = 95.0  # arcsec across a supergranule, from 0.38 au
_RESOLUTION = 6.7 / 2.355 / _SCALE  # SPICE's, as a sigma in pixels
_POLES = np.array([[-55.0, -20.0], [60.0, 25.0]])  # the active region's two polarities


@dataclass(frozen=True)
class Layer:
    """Pictures of the plasma at one temperature."""

    brightness: np.ndarray  # about 1 in the quiet Sun
    velocity: np.ndarray  # km/s, redshift positive
    broadening: np.ndarray  # a factor on the width


def seen_at(picture: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Interpolate a picture at arcseconds from its centre."""
    from scipy.ndimage import map_coordinates

    pixels = np.array(np.broadcast_arrays(y, x)) / _SCALE + _PIXELS / 2
    return np.asarray(map_coordinates(picture, pixels, order=1, mode="grid-wrap"))


def _blurred(picture: np.ndarray, sigma: float) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(picture, sigma, mode="wrap"))


def _mottles(random: np.random.Generator, size: float) -> np.ndarray:
    field = _blurred(random.standard_normal((_PIXELS, _PIXELS)), size / _SCALE)
    return np.asarray(field / field.std())


def _network(random: np.random.Generator, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return 1 on the boundaries between cells, falling to 0 within them."""
    from scipy.spatial import KDTree

    side = _PIXELS * _SCALE
    centres = random.uniform(0, side, (round((side / _CELL) ** 2), 2))
    points = np.stack([x + 5 * _mottles(random, 12), y + 5 * _mottles(random, 12)], axis=-1)
    distances = KDTree(centres, boxsize=side).query(points % side, k=2)[0]
    return np.asarray(np.exp(-(((distances[..., 1] - distances[..., 0]) / 13) ** 2)))


def _loops(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the brightness of arches between the poles, and that times the flow along them."""
    light, flow = np.zeros((2, _PIXELS, _PIXELS))
    along = np.linspace(0, 1, 400)
    for _ in range(28):
        start, end = _POLES + random.normal(0, 13, (2, 2))
        bulge = np.array([start[1] - end[1], end[0] - start[0]]) * random.uniform(-0.75, 0.75)
        path = start + np.outer((1 - np.cos(np.pi * along)) / 2, end - start)
        path += np.outer(np.sin(np.pi * along), bulge)
        columns, rows = np.round(path.T / _SCALE + _PIXELS / 2).astype(int)
        strength = random.lognormal(0, 0.6) * (1.4 - np.sin(np.pi * along)) / 4
        np.add.at(light, (rows, columns), strength)
        np.add.at(flow, (rows, columns), strength * random.normal(0, 25) * np.cos(np.pi * along))
    return light, flow


@cache
def layers() -> dict[str, Layer]:
    """Return the chromosphere, the transition region and the corona, as SPICE resolves them."""
    random = np.random.default_rng(2022)
    y, x = (np.indices((_PIXELS, _PIXELS)) - _PIXELS / 2) * _SCALE

    def patch(centre: np.ndarray, radius: float) -> np.ndarray:
        return np.asarray(np.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / radius**2))

    network = _network(random, x, y) * np.exp(0.5 * _mottles(random, 7))
    plage = sum(patch(pole, 30) for pole in _POLES) * np.exp(0.45 * _mottles(random, 4))
    outflow, (loops, siphon) = patch(_POLES[1] * 1.9, 28), _loops(random)
    weights = {  # the brightness of network, plage and loops; the downflow and upflow in km/s
        "cool": (1.1, 3.0, 0.1, 3, 0),
        "warm": (2.0, 5.0, 1.0, 9, -8),
        "hot": (0.5, 3.5, 5.0, 2, -45),
    }
    result = {}
    for name, (of_network, of_plage, of_loops, downflow, upflow) in weights.items():
        ground = 0.6 + of_network * network + of_plage * plage
        ground *= np.exp(0.18 * _mottles(random, 4))
        speed = downflow * (network + plage) + upflow * outflow + 4 * _mottles(random, 6)
        light = _blurred(ground + of_loops * loops, _RESOLUTION)
        velocity = _blurred(ground * speed + of_loops * siphon, _RESOLUTION) / light
        broadening = 1 + 0.02 * _mottles(random, 6) + 0.002 * np.abs(velocity)
        result[name] = Layer(light, velocity, broadening)
    # Elements that ionise easily, such as magnesium, are twice as abundant in the active region.
    excess = 1 + np.exp(-(((x**2 + y**2) / 130**2) ** 4))
    return result | {
        "enriched": replace(result["hot"], brightness=excess * result["hot"].brightness)
    }
