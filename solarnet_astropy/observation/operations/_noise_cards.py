"""Writing what is known of a derived observation's noise."""

import numpy as np
from astropy.io import fits

from ..._blocks import compact
from ...hdu._cards import unit_text
from ...hdu._names import squeezed
from .._correlation import between_bins, floor_growth
from .._instrument import Correlation
from .._noise import FORMULA, LinearNoise
from .._sigma import sigma_images
from ._revision import Image, Revision
from ._selection import Selection
from ._variables import Variable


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
    """Spell the noise as `FORMULA`, and return those of its terms that vary."""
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
    """Set the card VARSCALE, and return the image that it stands for if one is needed."""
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
    """Return the correlation of the new pixels. Binning takes the variance into their noise."""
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
