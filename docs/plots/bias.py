"""Bias and coverage of the radiance against signal-to-noise, in simulation."""

import warnings

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import solarnet_astropy as sn

warnings.simplefilter("ignore", sn.SolarnetWarning)  # about the plain fits of faint lines
random = np.random.default_rng(0)
template = sn.open(sn.sample.study((96, 96), windows=1))[0]
x = template.wcs.pixel_to_world_values(0, 0, np.arange(64), 0)[2][:, None, None]
plain = [
    sn.Component.line(77.0 * u.nm, velocity_range=[-150, 150] * u.km / u.s),
    sn.Component.background(),
]


def scene():
    field = gaussian_filter(random.standard_normal((96, 96)), (2.6, 0.7), mode="wrap")
    return field / field.std()


rows = []
for level in np.geomspace(0.025, 8, 11):
    peak = level * np.exp(0.3 * scene())
    centre = 77.0 * (1 + 10 * scene() / 299792.458)
    width = 0.08 * (1 + 0.04 * scene())
    clean = 0.03 + peak * np.exp(-np.log(16) * ((x - centre) / width) ** 2)[None]
    sigma = template.noise.sigma(clean, template.header["RADCAL"], template.header["XPOSURE"], 1)
    hdul = sn.sample.study((96, 96), windows=1)
    hdul[0].data = clean + sigma * random.standard_normal(clean.shape)
    window, truth = sn.open(hdul)[0], np.sqrt(np.pi / np.log(16)) * peak * width
    row = [np.median(peak / sigma.max(axis=1))]
    for result in (sn.fit(window), sn.fit(window, plain, sigma=window.uncertainty)):
        line = result.components[0]
        miss = line.line_intensity().value - truth
        row += [
            np.nanmean(miss) / truth.mean(),
            np.mean(abs(miss) < line.line_intensity_error().value),
        ]
    rows.append(row)

signal, *columns = np.transpose(rows)
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for ax, ours, theirs, ideal in zip(axes, columns[:2], columns[2:], (0, 68.3), strict=True):
    ax.axhline(ideal, color="0.7")
    ax.semilogx(signal, 100 * ours, "o-", label="fit(window)")
    ax.semilogx(signal, 100 * theirs, "s--", label="Plain least squares")
    ax.set_xlabel("Peak signal-to-noise of one pixel")
axes[0].set(ylabel="Bias of the mean radiance [%]", ylim=(-30, 60))
axes[1].set(ylabel="Truth within one error [%]", ylim=(40, 90))
axes[0].legend()
