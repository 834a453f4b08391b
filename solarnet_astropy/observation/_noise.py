"""Noise whose variance rises in proportion to the signal, as that of photons does."""

from dataclasses import dataclass

import numpy as np

from .._blocks import Block, Readable, part
from ._sigma import FromFormula, Sigma

# How a derived observation spells it. The three names are keywords, variable or not.
FORMULA = "sqrt(VARSCALE*(VARGAIN*(data>0) + VARFLOOR))"
_PROBES = (0.013, 0.4, 7.0)


@dataclass(frozen=True)
class LinearNoise:
    """Variance = scale x (gain x the signal, if positive, + floor). All broadcast."""

    gain: np.ndarray
    floor: np.ndarray
    scale: Readable | float = 1.0

    def terms(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Return the variance per unit of signal, and that of no signal."""
        scale = part(self.scale, block)
        return scale * part(self.gain, block), scale * part(self.floor, block)


def typical_signal(image: Readable) -> float:
    """Return the size of the values in the middle of the data, or 1 if they have none."""
    middle = image[tuple(slice(max(n // 2 - 4, 0), n // 2 + 4) for n in image.shape)]
    sizes = np.abs(middle[np.isfinite(middle)].astype(float))
    return float(sizes.max(initial=0)) or 1.0


def linear_noise(sigma: Sigma | None, signal: float) -> LinearNoise | None:
    """Return a formula's terms if it is of this form, which is tried around a typical signal."""
    if not isinstance(sigma, FromFormula):
        return None
    values = {name: value for name, value in sigma.values.items() if name != "VARSCALE"}
    arrays = {name: np.asarray(value) for name, value in values.items()}

    def variance(level: float, scale: float = 1.0) -> np.ndarray:
        assert isinstance(sigma, FromFormula)
        return np.square(sigma.formula(arrays | {"DATA": level, "VARSCALE": scale}), dtype=float)

    with np.errstate(all="ignore"):
        floor, top = variance(0.0), variance(signal)
        gain, known = (top - floor) / signal, np.isfinite(top)
        tried = [(variance(signal * x), floor + gain * signal * x) for x in _PROBES]
        tried += [(variance(signal, 3.0), 3 * top)] * ("VARSCALE" in sigma.values)
    is_linear = all(np.allclose(*pair, rtol=1e-6, atol=0, equal_nan=True) for pair in tried)
    if not (is_linear and known.any() and (gain[known] >= 0).all()):
        return None
    return LinearNoise(np.asarray(gain), np.asarray(floor), sigma.values.get("VARSCALE", 1.0))
