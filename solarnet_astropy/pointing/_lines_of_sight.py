"""Lines of sight to the turning Sun. A place is Stonyhurst (x, y, z) in metres, on a last axis."""

import astropy.units as u
import numpy as np

_ARCSEC = u.arcsec.to(u.rad)


def _axes(observer: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the directions of Solar X and Y, and the one from the Sun to the observer."""
    out = observer / np.linalg.norm(observer, axis=-1, keepdims=True)
    west = np.cross([0, 0, 1], out)
    west /= np.linalg.norm(west, axis=-1, keepdims=True)
    return west, np.cross(out, west), out


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("...i,...i", a, b))


def places_at(points: np.ndarray, observer: np.ndarray, radius: float) -> np.ndarray:
    """Return where Solar X and Y meet the surface or, above the limb, come nearest to it."""
    (west, north, out), (x, y) = _axes(observer), points[..., None] * _ARCSEC
    ray = np.cos(y) * (np.sin(x) * west - np.cos(x) * out) + np.sin(y) * north
    nearest = -dot(observer, ray)
    depth = np.sqrt(np.maximum(radius**2 - dot(observer, observer) + nearest**2, 0))
    return np.asarray(observer + (nearest - depth)[..., None] * ray)


def points_of(places: np.ndarray, observer: np.ndarray) -> np.ndarray:
    """Return Solar X and Y in arcsec, on the first axis."""
    ray = places - observer
    x, y, z = (dot(ray, axis) for axis in _axes(observer))
    return np.array([np.arctan2(x, -z), np.arctan2(y, np.hypot(x, z))]) / _ARCSEC


def carried(places: np.ndarray, seconds: np.ndarray | float) -> np.ndarray:
    """Return where the Sun's differential rotation takes some places."""
    from sunpy.sun.models import differential_rotation

    x, y, z = np.moveaxis(places, -1, 0)
    latitudes = np.arctan2(z, np.hypot(x, y)) * u.rad
    # A rate from one second, as sunpy wraps the angle of a negative or long time.
    rates = differential_rotation(1 * u.s, latitudes, frame_time="synodic").to_value(u.rad)
    sine, cosine = np.sin(rates * seconds), np.cos(rates * seconds)
    return np.stack([x * cosine - y * sine, x * sine + y * cosine, z], axis=-1)
