"""The noise of a derived observation: computing it for means, and storing it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from astropy.io import fits

from ..._blocks import Block, compact, part, shape_of
from ...hdu import squeezed, unit_text
from ..base import BlockwiseImages, Correlation, Deferred, float_type
from ..content import WINDOW_SIGMA, ObservationContent
from ..noise import FORMULA, LinearNoise, Sigma, between_bins, floor_growth, linear_noise
from ..noise import sigma_images, typical_signal, variance_of_sum
from ._revision import Image, Revision
from ._selection import Selection
from ._variables import Variable, follow_variables, read_variables, write_variables

_TERMS = ("VARGAIN", "VARFLOOR")


def _drop_sigma_images(revision: Revision, values_only: bool = False) -> None:
    stale = sigma_images(revision.content.source)
    is_curve = {hdu: squeezed(hdu.name).startswith("CURVE:") for hdu in stale}
    revision.drop(lambda hdu: hdu in stale and not (values_only and is_curve[hdu]))


def write_deviations(revision: Revision, deviations: Image, keeps_model: bool = False) -> None:
    """Store standard deviations pixel by pixel. SIGMAFUN keeps the function that they replace."""
    keywords = revision.keywords
    is_function = not squeezed(keywords.text("SIGMADAT")).startswith("VALUES:")
    _drop_sigma_images(revision, values_only=keeps_model)
    if not keeps_model:
        revision.remove("SIGMAFUN")
    elif is_function:
        revision.set("SIGMAFUN", keywords.text("SIGMADAT", "instrument"), "The noise model")
    name, unit = revision.free_name("VALUES:SIGMA"), revision.content.unit
    revision.add_image(name, deviations, [fits.Card("BUNIT", unit_text(unit))] if unit else [])
    revision.set("SIGMADAT", name, "Standard deviations of the data")


def linear_variables(revision: Revision, noise: LinearNoise) -> dict[str, Variable]:
    """Set SIGMADAT to `FORMULA`, and return those of its terms that need a variable keyword."""
    count, varying = len(revision.content.shape), {}
    _drop_sigma_images(revision)
    revision.remove("SIGMAFUN")
    revision.set("SIGMADAT", FORMULA, "Standard deviations")
    terms = (
        ("VARGAIN", noise.gain, "per unit of signal"),
        ("VARFLOOR", noise.floor, "at no signal"),
    )
    for name, values, meaning in terms:
        values = compact(values.reshape(((1,) * count + values.shape)[-count:]))
        revision.set(name, float(values[np.isfinite(values)].mean()), f"Variance {meaning}")
        if values.size > 1:
            varying[name] = Variable(values)
    return varying


def variance_scale_image(revision: Revision, scale: Image | float, typical: float) -> Image | None:
    """Set the card VARSCALE, and return its image unless all pixels have the same value."""
    if isinstance(scale, np.ndarray):
        scale = compact(scale)
        scale = float(scale.item()) if scale.size == 1 else scale
    is_constant = isinstance(scale, int | float)
    revision.set("VARSCALE", scale if is_constant else typical, "Variance of a bin over a pixel's")  # type: ignore[arg-type]
    return None if isinstance(scale, int | float) else scale


def write_correlation(revision: Revision, correlation: Correlation | None) -> None:
    revision.remove(r"NOISE(VAR|FIX)|NOISCOR\d")
    if correlation is not None:
        revision.set("NOISEVAR", correlation.variance, "Measured over stated variance")
        for key, value in revision.content.instrument.noise_constants(revision.keywords).items():
            revision.set(key, value, "Constant of the noise model")
        if correlation.shared:
            revision.set("NOISEFIX", correlation.shared, "Dark variance common to all exposures")
        for axis, value in correlation.neighbours.items():
            if value:
                revision.set(f"NOISCOR{axis + 1}", value, "Correlation of the noise of neighbours")


def followed_correlation(
    old: Correlation | None, selection: Selection, exposures: float
) -> Correlation | None:
    """Return the correlation of the new pixels. That of bins has NOISEVAR in VARSCALE already."""
    if old is None:
        return None
    spans = selection.spans[::-1]
    neighbours = {
        axis: between_bins(value, spans[axis].width)
        for axis, value in old.neighbours.items()
        if axis < len(spans) and abs(spans[axis].step) == spans[axis].width
    }
    shared = old.shared * exposures / floor_growth(old.shared, exposures)
    return Correlation(neighbours, old.variance if selection.bin_size == 1 else 1.0, shared)


class _Deviations(BlockwiseImages):
    def __init__(self, content: ObservationContent, sigma: Sigma) -> None:
        self.content, self.sigma = content, sigma
        self.shape, self.dtypes = content.shape, (float_type(content.pieces),)

    def compute(self, block: Block) -> tuple[np.ndarray, ...]:
        return (np.broadcast_to(self.sigma(self.content.pieces[block], block), shape_of(block)),)


def deviations_of(content: ObservationContent, sigma: Sigma) -> Deferred:
    return Deferred(_Deviations(content, sigma))


class NoiseOfMeans:
    """Turns each pixel's noise into that of a mean.

    For `LinearNoise` the result is VARSCALE, so that the noise remains a function of the
    signal. For any other it is the variance itself.
    """

    def __init__(self, content: ObservationContent, exposures: float) -> None:
        self.sigma, self.correlation = content.sigma, content.correlation or Correlation()
        self.linear = linear_noise(self.sigma, typical_signal(content.pieces))
        self.floor_growth = floor_growth(self.correlation.shared, exposures)
        if self.linear is not None:
            self.linear = replace(self.linear, floor=self.linear.floor * self.floor_growth)

    def deviations(self, data: np.ndarray, block: Block) -> np.ndarray:
        """Return each pixel's standard deviation or, for `LinearNoise`, the root of VARSCALE."""
        if self.linear is not None:
            return np.sqrt(part(self.linear.scale, block))
        assert self.sigma is not None
        # The dark's part of this noise is unknown, so all of it is treated as the dark's.
        return np.asarray(self.sigma(data, block), float) * np.sqrt(self.floor_growth)

    def variance(self, weighted: np.ndarray, axes: range | list[int]) -> np.ndarray:
        """Return the variance of sums over some axes, which count from the end."""
        correlation = self.correlation
        return correlation.variance * variance_of_sum(weighted, correlation.neighbours, axes)


def write_noise_and_variables(
    revision: Revision,
    selection: Selection,
    noise: NoiseOfMeans,
    image: Image | None,
    typical: float,
    chosen: np.ndarray | None = None,
    added: Mapping[str, Variable] | None = None,
) -> None:
    """Store the noise of bins, as VARSCALE or standard deviations, and the variable keywords."""
    old = read_variables(revision.content)
    variables, scale = {name: item for name, item in old.items() if name != "SIGMADAT"}, None
    if image is not None and noise.linear is not None:
        variables |= linear_variables(revision, noise.linear)
        scale = variance_scale_image(revision, image, typical)
        if (growth := noise.floor_growth * revision.keywords.number("VARDARK", 1.0)) != 1:
            revision.set("VARDARK", growth, "Factor in VARFLOOR for the dark frame's noise")
    elif image is not None:
        variables = {name: item for name, item in variables.items() if name not in _TERMS}
        revision.remove("|".join(("VARSCALE", *_TERMS)))
        write_deviations(revision, image)
    new = follow_variables(variables, selection, chosen)
    axis = revision.content.axis_of("spectral") if WINDOW_SIGMA in new else None
    if axis is not None and (width := selection.widths[axis]) > 1:
        # A bin of wavelengths is less noisy than each of them.
        correlation = noise.correlation.neighbours.get(len(selection.shape) - 1 - axis, 0.0)
        factor = np.sqrt(width + 2 * (width - 1) * correlation) / width
        new[WINDOW_SIGMA] = replace(new[WINDOW_SIGMA], values=new[WINDOW_SIGMA].values * factor)
    write_variables(revision, old, {**new, **(added or {})}, scale)
