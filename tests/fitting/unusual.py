"""Simulated rasters of SPICE's usual windows with unusual places in them, and a fit's scores."""

from dataclasses import dataclass

import numpy as np
from simulation import DETECTORS, LIGHT_SPEED, simulate

import solarnet_astropy as sn

# Wavelength and mean peak. Neither is quite the catalogue's.
LINES = {
    "O III 70.23": (70.234, 0.12), "O III 70.28": (70.286, 0.3), "O III 70.38": (70.386, 0.55),
    "Mg IX 70.60": (70.605, 0.13), "S IV 74.84": (74.840, 0.06), "Mg IX 74.96": (74.954, 0.02),
    "S IV 75.02": (75.022, 0.14), "O V 75.87": (75.868, 0.09), "O V 75.94": (75.944, 0.07),
    "O V 76.03": (76.042, 0.33), "O V 76.11": (76.113, 0.02), "O V 76.20": (76.200, 0.09),
    "N III 76.44": (76.435, 0.07), "N IV 76.51": (76.515, 0.85), "Ne VIII 77.04": (77.042, 0.7),
    "Mg VIII 77.23": (77.228, 0.09), "Ne VIII 78.03": (78.033, 0.35),
    "Mg VIII 78.23": (78.236, 0.05), "S V 78.65": (78.647, 0.4), "O IV 78.77": (78.771, 0.7),
    "O IV 79.02": (79.020, 1.3), "H Ly gamma 97.25": (97.254, 1.9), "C III 97.70": (97.702, 11),
    "O I + Na VI 98.87": (98.876, 0.13), "N III 98.98": (98.981, 0.3),
    "N III 99.16": (99.158, 0.55), "H Ly beta 102.57": (102.572, 8), "O I 102.74": (102.743, 0.3),
    "O I 102.82": (102.816, 0.11), "O VI 103.19": (103.192, 3.8), "C II 103.60": (103.634, 0.5),
    "C II 103.70": (103.702, 0.65), "O VI 103.76": (103.762, 1.9),
}  # fmt: skip
WINDOWS = {
    "O III 703 / Mg IX 706": (70.08, 70.78),
    "S IV 750": (74.68, 75.2),
    "O V 760": (75.72, 76.33),
    "N IV 765": (76.27, 76.76),
    "Ne VIII 770 / Mg VIII 772": (76.8, 77.42),
    "Ne VIII 780 / Mg VIII 782": (77.82, 78.42),
    "S V 786 / O IV 787 / O IV 790": (78.44, 79.24),
    "Ly gamma / C III 977": (97.02, 97.95),
    "N III 991": (98.68, 99.4),
    "Ly beta 1025": (102.33, 102.98),
    "O VI 1032": (102.96, 103.43),
    "C II 1036 / O VI 1037": (103.44, 104.0),
}
CATALOGUE = sn.line_list()
EXPOSURE, BACKGROUND = 20.0, 0.04


def lines_in(window):
    """The usual lines of a window, by name, with their wavelengths and peaks."""
    low, high = WINDOWS[window]
    return {name: line for name, line in LINES.items() if low < line[0] < high}


def listed_in(window):
    """The wavelengths of the catalogue's lines that are well inside a window and resolved."""
    low, high = WINDOWS[window]
    places = dict(zip(CATALOGUE["name"], CATALOGUE["wavelength"].value, strict=True))
    usual = lines_in(window)
    return {
        str(name): usual[name][0] if name in usual else float(x)
        for name, x in places.items()
        if low + 0.1 < x < high - 0.1
        and (name in usual or np.sum(np.abs(np.array(list(places.values())) - x) < 0.025) == 1)
    }


def peak_for(signal_to_noise, window):
    """The peak that is so many times the noise at the top of the line."""
    _, _, gain, dark, rate = DETECTORS["SW" if WINDOWS[window][0] < 90 else "LW"]
    radcal = rate * EXPOSURE
    floor = 2 * (6.9**2 + dark * EXPOSURE) + gain * radcal * BACKGROUND
    half = gain * signal_to_noise**2 / 2
    return (half + np.sqrt(half**2 + floor * signal_to_noise**2)) / radcal


def blob(shape, centre, count, slope=0.4):
    """A slanted ellipse of some spectra, which no grid of bins fits."""
    y, x = np.indices(shape) - np.reshape(centre, (2, 1, 1))
    distance = np.hypot((y - slope * x) / 1.5, x)
    return distance <= np.sort(distance.ravel())[count - 1]


def ion(name):
    return name.split()[0:2]


@dataclass
class Scene:
    made: object
    truth: dict  # the simulated lines, by name

    def fit(self, **options):
        return sn.fit(self.made.window, **options)


def scene(window, edit=None, shape=(120, 48), *, more=None, drift=100, seed=0, **options):
    """A raster whose wavelengths drift by ``drift`` km/s from one corner to the other.

    ``more`` has the wavelengths of lines that are absent, until ``edit`` lets them shine.
    """
    lines = {name: (x, 0.0) for name, x in (more or {}).items()} | lines_in(window)
    ions = [ion(name) for name in lines]
    rows = [(*line, 10 * seed + ions.index(ion(name))) for name, line in lines.items()]
    y, x = (np.linspace(-0.5, 0.5, n) * (n > 1) for n in shape)
    ramp = drift * (0.4 * y[:, None] + 0.6 * x)

    def edited(made):
        for line in made:
            line.centre += line.rest * ramp / LIGHT_SPEED
        if edit:
            edit(dict(zip(lines, made, strict=True)))

    shift = np.random.default_rng(seed).uniform(-0.045, 0.03)
    options = {"shift": shift, "share": 0.15, "slant": 5, "background": BACKGROUND} | options
    made = simulate(rows, *WINDOWS[window], shape, name=window, seed=seed, edit=edited, **options)
    return Scene(made, dict(zip(lines, made.lines, strict=True)))


def changed(lines, part, speed=0, broadening=1, peak=None):
    """Move and widen some lines in a part. The first gets the peak, and the others follow it."""
    factor = 1 if peak is None else peak / lines[0].peak[part].mean()
    for line in lines:
        line.centre[part] += line.rest * speed / LIGHT_SPEED
        line.fwhm[part] *= broadening
        line.peak[part] *= factor


def add_wings(made, share=0.1, wider=2.5):
    """Turn a share of each line's peak into wings, as those of an instrument's profile."""
    for line in made.lines:
        z = (made.wave[:, None, None] - line.centre) / line.fwhm
        made.data[0] += share * line.peak * (16.0 ** -((z / wider) ** 2) - 16.0 ** -(z**2))


def radiance_miss(result, name, truth, part):
    """How far a part's mean radiance is off, and the error of that mean, as fractions of it."""
    if name not in result.components.names:
        return -1.0, 0.0
    line = result.components[name]
    values = line.line_intensity().value[0][part]
    errors = line.line_intensity_error().value[0][part]
    true = truth.radiance[part].mean()
    # The simulated resampling makes the variance of a sum along the slit a third larger.
    return np.nanmean(values) / true - 1, np.sqrt(1.34 * np.nansum(errors**2)) / errors.size / true


def within_one_error(result, name, truth):
    """For each quantity, 1 or 0 at the pixels that the default picture shows, and else NaN."""
    from solarnet_astropy.levelp._result import stored_of
    from solarnet_astropy.levelp.analysis._measures import measured

    stored = stored_of(result)
    spec = stored.specs()[result.components.names.index(name)]
    zero = result.components[name].parameters["velocity"].offset
    true = {
        "radiance": truth.radiance,
        "velocity": (truth.centre / zero - 1) * LIGHT_SPEED,
        "width": truth.fwhm,
    }
    found = {}
    for quantity, values in true.items():
        shown = measured(stored, spec, quantity)
        is_within = np.abs(shown.values[0] - values) <= shown.errors[0]
        found[quantity] = np.where(np.isfinite(shown.values[0]), is_within, np.nan)
    return found
