"""The automatic fit in unusual places of every usual window, against the simulated truth."""

import itertools
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

import solarnet_astropy as sn

from .harness import Figure

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from fitting import unusual

SHAPE = (120, 48)
# Spectra, the peak signal-to-noise of the window's brightest line, its flow and its broadening.
PARTS = [
    (200, 1, 150, 1), (200, 1, 0, 1.5), (200, 2, -150, 1.5), (200, 5, 100, 1.3),
    (1000, 1, -150, 1), (1000, 1, 60, 1.5), (1000, 2, 0, 1.5), (1000, 3, 150, 1.25),
    (200, 15, -150, 1), (200, 15, 0, 1.5),
]  # fmt: skip
FEWEST_FOR_COVERAGE = 400  # With these, chance alone moves a share by 2.5%.


class Scores:
    """Collects the cases of each kind, as (description, whether it is right)."""

    def __init__(self):
        self.cases = defaultdict(list)

    def radiance(self, kind, case, result, name, truth, part, tolerance):
        miss, error = unusual.radiance_miss(result, name, truth, part)
        text = f"{case}: {name} {miss:+.1%} +- {error:.1%}"
        self.cases[kind].append((text, abs(miss) < max(tolerance, 3 * error)))

    def coverage(self, case, result, name, truth, part):
        if name not in result.components.names:
            return
        for quantity, within in unusual.within_one_error(result, name, truth).items():
            for where, shown in (("inside", within[part]), ("outside", within[~part])):
                if np.isfinite(shown).sum() >= FEWEST_FOR_COVERAGE:
                    share = np.nanmean(shown)
                    kind = f"{quantity} {where} them, 60 to 76% within one error"
                    self.cases[kind].append((f"{case}: {name} {share:.0%}", 0.6 <= share <= 0.76))

    def figures(self):
        for kind, cases in self.cases.items():
            wrong = [text for text, is_right in cases if not is_right]
            detail = f"{len(wrong)} of {len(cases)} are not" + "".join(
                f"\n{'':6}{t}" for t in wrong
            )
            yield Figure(kind, 1 - len(wrong) / len(cases), detail, at_least=0.99)


def score_parts(scores, window, seed, count, snr, speed, broadening):
    """In every other scene all lines change, and in the rest only those of the brightest ion."""
    usual = unusual.lines_in(window)
    names = sorted(usual, key=lambda name: -usual[name][1])
    moving = [n for n in names if seed % 2 or unusual.ion(n) == unusual.ion(names[0])]
    part = unusual.blob(SHAPE, (40 + seed % 31, 16 + seed % 13), count)

    def edit(lines):
        peak = unusual.peak_for(snr, window)
        unusual.changed([lines[name] for name in moving], part, speed, broadening, peak)

    scene = unusual.scene(window, edit, SHAPE, seed=seed)
    result = scene.fit()
    case = f"{window}, {count} spectra, S/N {snr}, {speed} km/s, x {broadening}, seed {seed}"
    for name, truth in scene.truth.items():
        for where, chosen in (("in", part), ("outside", ~part)):
            if truth.peak[chosen].mean() >= 0.99 * unusual.peak_for(1, window):
                kind = f"radiance {where} unusual parts, within 4% or three errors"
                scores.radiance(kind, case, result, name, truth, chosen, 0.04)
        scores.coverage(case, result, name, truth, part)


def score_feature(scores, window, seed, name):
    from scipy.ndimage import binary_dilation

    part = unusual.blob(SHAPE, (40 + seed % 31, 16 + seed % 13), 20)
    ring = binary_dilation(part, iterations=2) & ~part

    def edit(lines):
        line = lines[name]
        line.peak[part] = np.maximum(10 * line.peak[part], unusual.peak_for(5, window))

    more = {name: unusual.listed_in(window)[name]}
    scene = unusual.scene(window, edit, SHAPE, more=more, seed=seed)
    result, case = scene.fit(), f"{window}, {name} shines, seed {seed}"
    for own, truth in scene.truth.items():
        if own in result.components.names or own == name:
            kind = "lines in a feature of 20 spectra, within 8% or three errors"
            scores.radiance(kind, case, result, own, truth, part, 0.08)
            if truth.peak[ring].any():
                kind = "lines in the spectra around it, within 8% or three errors"
                scores.radiance(kind, case, result, own, truth, ring, 0.08)


def poor_fits(window, seed):
    """Return the share of POOR_FIT in a bright raster with wings, and in double lines."""
    usual = unusual.lines_in(window)
    name = max(usual, key=lambda name: usual[name][1])
    bright = unusual.scene(window, seed=seed, exposure=200)
    unusual.add_wings(bright.made)
    ordinary = np.mean(bright.fit().status == getattr(sn.FitStatus, "POOR_FIT", -1))
    part = unusual.blob(SHAPE, (50, 20), 60)

    def edit(lines):
        lines[name].peak[part] = lines["second"].peak[part] = unusual.peak_for(10, window)
        lines["second"].centre = lines[name].centre + (-1) ** seed * 1.5 * lines[name].fwhm

    double = unusual.scene(window, edit, more={"second": usual[name][0]}, seed=seed)
    status = double.fit().components[name].status[0][part]
    return ordinary, np.mean(status == getattr(sn.FitStatus, "POOR_FIT", -1))


def measure(windows=unusual.WINDOWS, first_seed=0):
    scores, seeds, poor = Scores(), itertools.count(first_seed), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sn.SolarnetWarning)
        for window in windows:
            for part in PARTS:
                score_parts(scores, window, next(seeds), *part)
            for name in unusual.listed_in(window):
                score_feature(scores, window, next(seeds), name)
            for seed in itertools.islice(seeds, 2):
                poor[window, seed] = poor_fits(window, seed)
    yield from scores.figures()
    ordinary, double = np.transpose(list(poor.values()))
    yield Figure("POOR_FIT with wings of 10%, in the worst raster", ordinary.max(), "", None, 0.01)
    missed = "".join(f"\n{'':6}{case}: {s[1]:.0%}" for case, s in poor.items() if s[1] <= 0.9)
    yield Figure("POOR_FIT with a second component", double.mean(), missed, 0.9)
