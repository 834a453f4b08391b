"""Binning and despiking a simulated 192 x 830 x 64 window with what real ones have."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from sospice.util.sigma_clipping import sigma_clip

import solarnet_astropy as sn

from .harness import race, seconds, speed_up, time_ratio

SHAPE = (64, 830, 192)
SAMPLE = 2  # slit positions for sospice


def _write_window(path):
    """Add noise that is correlated along the slit, spikes and slanted edges."""
    hdul, random = sn.sample.raster(SHAPE, windows=1), np.random.default_rng(0)
    data = hdul[0].data
    data[:] = 0.75 * data + 0.25 * np.roll(data, 1, axis=2)
    data[random.random(data.shape) < 1e-3] += 20
    edge, index = np.linspace(10, 0, SHAPE[1]).round(), np.arange(SHAPE[0])[:, None]
    data[:, (index < edge) | (index >= SHAPE[0] - 10 + edge)] = np.nan
    hdul.writeto(path)


def _opened(path):
    """Return a window whose tables have been read, as NumPy's array has."""
    window = sn.open(path)[0]
    _ = window.wcs, window.variables, window.pixel_lists, window.data
    return window


def _nanmean(data, widths):
    kept = data[tuple(slice(n // w * w) for n, w in zip(data.shape, widths, strict=True))]
    split = [n for length, w in zip(kept.shape, widths, strict=True) for n in (length // w, w)]
    return np.nanmean(
        kept.reshape(split), axis=tuple(2 * n + 1 for n, w in enumerate(widths) if w > 1)
    )


def measure():

    warnings.filterwarnings("ignore", category=RuntimeWarning)  # NumPy's, of empty bins
    with tempfile.TemporaryDirectory() as folder:
        _write_window(path := Path(folder) / "raster.fits")
        data = np.array(sn.open(path)[0].data, np.float32)
        for widths in ((1, 1, 4, 1), (1, 2, 2, 2)):
            windows = [_opened(path) for _ in range(7)]  # new ones, whose noise is not yet measured
            ours, peer = race(
                lambda w=widths, fresh=windows: fresh.pop().rebin(w).data,
                lambda w=widths: _nanmean(data, w),
                repeat=len(windows),
            )
            yield time_ratio(f"rebin by {widths}, against np.nanmean", ours, peer, 2)
        windows = [_opened(path) for _ in range(5)]
        ours, peer = race(lambda: windows.pop().despike(), lambda: np.nanmean(data))
        yield time_ratio("despike, against np.nanmean", ours, peer, 30)
        sample = data[0, :, :, :SAMPLE].astype(float)
        clipping = seconds(lambda: sigma_clip(sample, size=3, sigma=5), repeat=1)
        yield speed_up(
            "despike, against sospice's sigma_clip", ours, clipping * SHAPE[2] / SAMPLE, 1
        )
