"""The limits, priors and loose ties of a line, from what the mean spectrum shows of it."""

from collections.abc import Sequence
from dataclasses import replace

from ...levelp.components._profiles import FWHM_PER_SIGMA
from ...levelp.components._specs import LIGHT_SPEED, ComponentSpec, ParameterSpec, Tie
from ._peaks import Peak
from ._survey import Survey

# Sigmas as fractions of the FWHM: of a centre, and of a width. For SPICE 0.1 is 30 km/s.
_ALONE, _OF_ONE_ION, _ALIKE = (0.1, 0.1), (0.015, 0.02), (0.07, None)
_OF_ANY_INSTRUMENT = (0.2, 0.2)
_IN_A_BLEND = 0.8  # a factor, as there a prior gives way less readily
_ALIKE_WITHIN = 0.3  # of the logarithm of the temperature
_FASTEST, _FASTEST_OF_ANY_INSTRUMENT = 250, 150  # km/s from the mean


def _leader(peak: Peak, peaks: Sequence[Peak]) -> tuple[int, tuple[float, float | None]] | None:
    """Return the brighter line that one is expected to move with, and how closely."""
    line = peak.listed
    brighter = [
        (n, other, other.listed)
        for n, other in sorted(enumerate(peaks), key=lambda pair: -pair[1].significance)
        if other.listed is not None and other.significance > peak.significance
    ]
    if line is None:
        return None
    for n, _, listed in brighter:
        if listed.ion == line.ion:
            return n, _OF_ONE_ION
    for n, other, listed in brighter:
        is_alike = abs(listed.log_temperature - line.log_temperature) <= _ALIKE_WITHIN
        if is_alike and other.height > 2 * peak.height:
            return n, _ALIKE
    return None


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
    of_centre, of_width = _OF_ANY_INSTRUMENT if survey.width is None else _ALONE
    if any(0 < abs(other.centre - peak.centre) < peak.width for other in survey.peaks):
        of_centre, of_width = _IN_A_BLEND * of_centre, _IN_A_BLEND * of_width
    if centre.default_limits and height.default_limits:  # a floor at 0 would bias every mean
        height = replace(height, minimum=None, default_limits=False)
    if centre.default_limits:
        limits = _centre_limits(peak, survey, is_wavelength)
        centre = _held(centre, to_centre, peak.centre, of_centre * peak.width, limits)
    if width.default_limits:
        to_fwhm = scale * FWHM_PER_SIGMA, offset
        width = _held(
            width, to_fwhm, peak.width, of_width * peak.width, _width_limits(peak, survey)
        )
    return replace(line, parameters=(height, centre, width))


def _following(
    own: ParameterSpec, other: ParameterSpec, name: str, factor: float, by_ratio: bool
) -> ParameterSpec:
    """Centre a prior on another line's parameter, as the two stand in the mean spectrum."""
    if own.prior is None or other.prior is None or own.unit != other.unit:
        return own
    (mean, sigma), theirs = own.prior, other.prior[0]
    tie = Tie(name, other.name, *((mean / theirs, 0.0) if by_ratio else (1.0, mean - theirs)))
    return replace(own, prior=(mean, sigma * factor), follows=tie)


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
        found = _leader(peak, peaks)
        if found is None or names.count(names[found[0]]) > 1:
            continue
        leader, (of_centre, of_width) = held[found[0]], found[1]
        height, centre, width = held[n].parameters
        if lines[n].parameters[1].default_limits:
            centre = _following(
                centre, leader.parameters[1], leader.name, of_centre / _ALONE[0], False
            )
        if lines[n].parameters[2].default_limits and of_width is not None:
            width = _following(width, leader.parameters[2], leader.name, of_width / _ALONE[1], True)
        result[n] = replace(held[n], parameters=(height, centre, width))
    return result
