"""A result's quantities as sunpy Maps."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import astropy.units as u
import numpy as np

from ..._reporting import warn
from ..._typing import CardValue
from ...exceptions import SolarnetError
from ...imaging import Interpolation, Raster, Subject, pixel_size, sky_axes, sky_map
from ...observation.operations import SKEW_STEP
from ...wcs import plan_of
from ..components import ComponentSpec, actual, has_same_area, has_wavelengths, zero_of
from ..storage import StoredResult
from ._measures import Measure, QuantityName, listed_wavelengths, measured

if TYPE_CHECKING:
    from sunpy.map import GenericMap


Chosen: TypeAlias = tuple[StoredResult, ComponentSpec]
_SAME_SIZE = 0.1  # the fraction by which the pixels of a ratio may differ in size
_ALIGNED = 0.01  # pixels by which two copies of a fit may differ in their coordinates
_OUT_OF_STEP = 0.2, 1.5  # pixels and arcsec; grids further apart in both blur unequally


def _last_step(result: StoredResult, kind: str) -> dict[str, Any]:
    steps = [row["parameters"] for row in result.history() if row["type"] == kind]
    return steps[-1] if steps else {}


def _numbers(value: object, count: int | None = None) -> np.ndarray | None:
    """Return a list from a file's history, if it holds finite numbers, and ``count`` of them."""
    if not isinstance(value, list) or not value or count not in (None, len(value)):
        return None
    is_numeric = all(isinstance(n, int | float) and math.isfinite(n) for n in value)
    return np.array(value, float) if is_numeric else None


@dataclass
class Line:
    """One component of a result, with the raster that places its values on the sky."""

    result: StoredResult
    component: ComponentSpec
    index: int | None

    def __post_init__(self) -> None:
        self.raster = Raster(self.result.wcs, self.result.shape, self.index)
        recorded = _last_step(self.result, "LINE-FITTING").get("noise_correlation")
        found = _numbers(recorded, len(self.result.shape))
        self.correlation = [0.0 if found is None else found[n] for n in self.raster.axes[::-1]]

    def _skew_shifts(self) -> list[np.ndarray] | None:
        """Return how many pixels each feature is still displaced after the correction of skew."""
        step = _last_step(self.result, SKEW_STEP)
        skew, anchors = _numbers(step.get("arcsec_per_nm"), 2), _numbers(step.get("centres_nm"))
        if skew is None or anchors is None or not has_wavelengths(self.component):
            return None
        centres = actual(self.component, "position")[0] + self.result.trend()
        centres = self.raster.image(centres) * u.Unit(self.component.x_unit).to(u.nm)
        if np.isnan(centres).all():
            return None
        anchor = anchors[np.abs(anchors - np.nanmedian(centres)).argmin()]
        sizes = [pixel_size(self.raster.plan, axis) for axis in self.raster.axes]
        return [-rate * np.nan_to_num(centres - anchor) for rate in (skew / sizes)[::-1]]

    def onto(self, other: "Line", values: np.ndarray) -> Interpolation:
        """Return the interpolation onto the grid of ``other``, from the pixels that have values."""
        interpolation = self.raster.onto(other.raster)
        if (shifts := self._skew_shifts()) is not None:
            interpolation = interpolation.moved(shifts)
        return interpolation.only(np.isfinite(self.raster.image(values)))

    def variances(self, interpolation: Interpolation, own: np.ndarray) -> np.ndarray:
        return interpolation.variances(self.raster.image(own), self.correlation)

    @property
    def zero(self) -> u.Quantity | None:
        if not has_wavelengths(self.component):
            return None
        zero = zero_of(self.component)[0]
        return u.Quantity(zero, self.component.x_unit) if np.isfinite(zero) else None

    @property
    def wavelength(self) -> u.Quantity | None:
        """The wavelength for the map's header: the catalogue's, or else the zero of velocity."""
        return listed_wavelengths(self.result).get(self.component.name, self.zero)


def line_map(
    line: Line, quantity: QuantityName, least: float | None, statuses: Collection[int] | None
) -> "GenericMap":
    measure = measured(line.result, line.component, quantity, least, statuses)
    interpolation = line.onto(line, measure.values)
    values = interpolation.values(line.raster.image(measure.values))
    variances = None if measure.errors is None else line.variances(interpolation, measure.errors**2)
    cards: dict[str, tuple[CardValue, str]] = {"LINE": (line.component.title, "")}
    if quantity == "velocity" and line.zero is not None:
        cards["ZEROWAVE"] = float(line.zero.to_value(u.nm)), "[nm] Wavelength of no velocity"
        cards["VELZERO"] = zero_of(line.component)[1], "What that is"
    word = measure.name if measure.name.isupper() else measure.name.lower()
    name = f"{line.component.title} {word}"
    subject = Subject(name, measure.unit, measure.look, line.wavelength, cards)
    return sky_map(values, variances, line.raster.header, line.result.parent.inherited, subject)


def _is_same_line(one: ComponentSpec, other: ComponentSpec) -> bool:
    ours, theirs = (np.asarray(line.area_error, float) for line in (one, other))
    return np.array_equal(ours, theirs, equal_nan=True) and has_same_area(one, other)


def _fitted_together(top: Line, bottom: Line) -> tuple[ComponentSpec, ComponentSpec] | None:
    """Return both lines as one result holds them, or `None` if they are from separate fits.

    Lines are recognised by their values, since a fit may have been copied, saved or detrended.
    """
    if top.result is bottom.result:
        return top.component, bottom.component
    for result in (top.result, bottom.result):
        one, other = (
            next((own for own in result.specs() if _is_same_line(own, line.component)), None)
            for line in (top, bottom)
        )
        if one and other:
            places = [np.array(line.raster.onto(top.raster).positions) for line in (top, bottom)]
            is_aligned = np.allclose(places[0], places[1], rtol=0, atol=_ALIGNED, equal_nan=True)
            return (one, other) if is_aligned else None
    return None


def _divided(
    top: Line, bottom: Line, above: Measure, below: Measure, covariance: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the ratio and its variance. Dividing comes last: a mean of noisy ratios is biased."""
    upper, lower = top.onto(top, above.values), bottom.onto(top, below.values)
    denominator = lower.values(bottom.raster.image(below.values))
    ratio = upper.values(top.raster.image(above.values)) / denominator
    if not np.isfinite(ratio).any():
        raise SolarnetError(f"{top.result.name}: the two lines have no pixel on the sky in common")
    ratio[np.isinf(ratio)] = np.nan
    if above.errors is None or below.errors is None:
        return ratio, None
    of_bottom = bottom.variances(lower, below.errors**2)
    ratio[~(denominator**2 >= least**2 * of_bottom)] = np.nan
    of_both = top.variances(upper, covariance)
    total = top.variances(upper, above.errors**2) - 2 * ratio * of_both + ratio**2 * of_bottom
    return ratio, total / denominator**2


def _check_resolutions(top: Line, bottom: Line) -> None:
    """Refuse unlike pixels, as the ratio would then show the difference in sharpness."""
    name = top.result.name
    ours, theirs = (
        np.array([pixel_size(line.raster.plan, axis) for axis in line.raster.axes])
        for line in (top, bottom)
    )
    if (np.abs(ours - theirs) > _SAME_SIZE * ours).any():
        raise SolarnetError(
            f"{name}: the two lines have pixels of {ours.round(2).tolist()} and "
            f"{theirs.round(2).tolist()} arcsec; rebin the windows to one size before the fit"
        )
    places = [np.array(line.raster.onto(top.raster).positions[::-1]) for line in (top, bottom)]
    gaps = np.abs((places[0] - places[1] + 0.5) % 1 - 0.5).reshape(2, -1)
    gaps = gaps[:, np.isfinite(gaps).all(axis=0)]
    typical = np.median(gaps, axis=1) if gaps.size else np.zeros(2)
    if ((typical > _OUT_OF_STEP[0]) & (typical * ours > _OUT_OF_STEP[1])).any():
        warn(
            f"{name}: the lines' pixels are out of step by {(typical * ours).max():.1f} arcsec, "
            "so interpolation blurs them unequally, and the errors are too small at sharp features"
        )


def _count_of_images(result: StoredResult) -> int:
    plan = plan_of(result.wcs)
    return math.prod(n for axis, n in enumerate(result.shape[::-1]) if axis not in sky_axes(plan))


def ratio_map(
    numerator: Chosen, denominator: Chosen, least: float, index: int | None
) -> "GenericMap":
    counts = [_count_of_images(result) for result, _ in (numerator, denominator)]
    top, bottom = (
        Line(*chosen, None if count == 1 < max(counts) else index)
        for chosen, count in zip((numerator, denominator), counts, strict=True)
    )
    above, below = (measured(line.result, line.component, "radiance") for line in (top, bottom))
    covariance = np.zeros(above.values.shape)
    if together := _fitted_together(top, bottom):
        if (one := together[0].covariance) and (other := together[1].covariance):
            covariance = one.correlation_with(other) * np.asarray(above.errors) * below.errors
        # Both are then interpolated from the same pixels.
        is_shared = np.isfinite(above.values + below.values)
        above, below = above.where(is_shared), below.where(is_shared)
        bottom.raster = top.raster
    else:
        _check_resolutions(top, bottom)
    with np.errstate(all="ignore"):
        ratio, variances = _divided(top, bottom, above, below, covariance, least)
    unit = (above.unit or u.one) / (below.unit or u.one)
    if unit.is_equivalent(u.one):
        factor, unit = unit.to(u.one), u.one
        ratio, variances = factor * ratio, None if variances is None else factor**2 * variances
    subject = Subject(
        f"{top.component.title} / {bottom.component.title}", unit, "other", top.wavelength
    )
    return sky_map(ratio, variances, top.raster.header, top.result.parent.inherited, subject)
