"""Which colours suit a quantity. This imports only NumPy and, when called, matplotlib."""

from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from matplotlib.colors import Colormap, Normalize

Look: TypeAlias = Literal["brightness", "velocity", "other"]
UNMEASURED = "0.7"  # the grey of a pixel without a value


def colour_range(look: Look, values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return (-1.0 if look == "velocity" else 0.0), 1.0
    if look == "velocity":
        reach = float(np.percentile(np.abs(finite), 99)) or 1.0
        return -reach, reach
    low, high = map(float, np.percentile(finite, [0.5, 99.7]))
    low = max(low, 0.0) if look == "brightness" and high > -low else low
    return low, high if high > low else low + (abs(low) or 1)


def colours_for(look: Look, low: float, high: float) -> tuple["Colormap", "Normalize"]:
    """Return blue for blueshift and red for redshift, and a square root for brightness."""
    from matplotlib import colormaps, colors

    name, norm = "RdBu_r" if look == "velocity" else "viridis", colors.Normalize(low, high)
    if look == "brightness" and low >= 0:
        name, norm = "inferno", colors.PowerNorm(0.5, low, high)
    return colormaps[name].with_extremes(bad=UNMEASURED), norm


def colours(look: Look, values: np.ndarray) -> tuple["Colormap", "Normalize"]:
    return colours_for(look, *colour_range(look, values))
