"""The limits, priors and loose ties of a line, from what the mean spectrum shows of it."""

from collections.abc import Sequence
from dataclasses import replace

from ...levelp.components import FWHM_PER_SIGMA, LIGHT_SPEED, ComponentSpec, ParameterSpec
from .._constraints import following
from ._peaks import Peak
from ._survey import Survey

# The sigma of a line's centre and of its width, as a fraction of its FWHM. For SPICE that is
# 30 km/s, which is about what one spectrum tells where its line is just clear of the noise.
_SIGMA = 0.1
# A line stays this fraction of that from a brighter one of its ion, which is from the same gas.
# What is left is for opacity, and for errors in their distance.
_OF_ONE_ION = 0.17
_FASTEST, _FASTEST_OF_ANY_INSTRUMENT = 250, 150  # km/s from the mean


def _leader(peak: Peak, peaks: Sequence[Peak]) -> int | None:
    """Return the brightest line of the same ion, unless that is this one."""
    ion = peak.listed and peak.listed.ion
    alike = [n for n, other in enumerate(peaks) if other.listed and other.listed.ion == ion]
    leader = max(alike, key=lambda n: peaks[n].height, default=None)
    return None if leader is None or peaks[leader] is peak else leader


def _centre_limits(peak: Peak, survey: Survey, is_wavelength: bool) -> tuple[float, float]:
    if survey.width is not None:  # blends move as a whole, and the priors keep their lines apart
        reach = peak.centre * _FASTEST / LIGHT_SPEED
        return peak.centre - reach, peak.centre + reach
    reach = max(peak.centre * _FASTEST_OF_ANY_INSTRUMENT / LIGHT_SPEED, peak.width)
    halfway = [(other.centre + peak.centre) / 2 for other in survey.peaks]
    lows = [min(survey.span[0], peak.centre - peak.width), *(x for x in halfway if x < peak.centre)]
    highs = [
        max(survey.span[1], peak.centre + peak.width),
        *(x for x in halfway if x > peak.centre),
    ]
    if is_wavelength:
        lows, highs = [*lows, peak.centre - reach], [*highs, peak.centre + reach]
    return max(lows), min(highs)


def _width_limits(peak: Peak, survey: Survey) -> tuple[float, float]:
    if survey.width is None:
        return min(max(peak.width / 3, survey.step), 0.6 * peak.width), 3 * peak.width
    return 0.6 * min(survey.width, peak.width), 3 * max(survey.width, peak.width)


def _held(
    parameter: ParameterSpec,
    rule: tuple[float, float],
    mean: float,
    sigma: float,
    limits: tuple[float, float],
) -> ParameterSpec:
    """Give a parameter limits and an adaptive prior, which are passed as actual values."""
    scale, offset = rule
    stored, low, high = (float((value - offset) / scale) for value in (mean, *limits))
    return replace(
        parameter,
        initial=stored,
        minimum=min(low, high),
        maximum=max(low, high),
        prior=(stored, float(abs(sigma / scale))),
        adaptive=True,
        default_limits=False,
    )


def _with_own_priors(
    line: ComponentSpec, peak: Peak, survey: Survey, is_wavelength: bool
) -> ComponentSpec:
    height, centre, width = line.parameters
    _, to_centre, (scale, offset) = line.rules()
    sigma = _SIGMA * peak.width * (2 if survey.width is None else 1)
    if centre.default_limits and height.default_limits:  # a floor at 0 would bias every mean
        height = replace(height, minimum=None, default_limits=False)
    if centre.default_limits:
        limits = _centre_limits(peak, survey, is_wavelength)
        centre = _held(centre, to_centre, peak.centre, sigma, limits)
    if width.default_limits:
        to_fwhm = scale * FWHM_PER_SIGMA, offset
        width = _held(width, to_fwhm, peak.width, sigma, _width_limits(peak, survey))
    return replace(line, parameters=(height, centre, width))


def with_priors(
    lines: Sequence[ComponentSpec], peaks: Sequence[Peak], survey: Survey, is_wavelength: bool
) -> list[ComponentSpec]:
    """Suit the default limits of Gaussians to their peaks in the mean spectrum."""
    held = [
        _with_own_priors(line, peak, survey, is_wavelength)
        for line, peak in zip(lines, peaks, strict=True)
    ]
    names, result = [line.name for line in lines], list(held)
    for n, peak in enumerate(peaks):
        leader = _leader(peak, peaks)
        if leader is not None and names.count(names[leader]) == 1:
            result[n] = following(held[n], held[leader], names[leader], _OF_ONE_ION)
    return result
