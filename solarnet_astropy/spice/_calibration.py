"""What a window's header says of its calibration, its noise model and its background window."""

import re
from dataclasses import replace

import astropy.units as u
import numpy as np

from ..hdu import Extension, Keywords, to_number
from ..transforms import read_axes
from ..varkeys import VariableKeywords
from ._noise import SpiceNoise, cards_of

_USUAL_DARKS = 10  # in a combined dark whose header does not list them, as in those that do


def is_in_counts(keywords: Keywords) -> bool:
    return keywords.unit("BUNIT") in (u.adu, u.DN, u.ct)


def is_calibrated(keywords: Keywords, variables: VariableKeywords) -> bool:
    # Level 1 counts still have their dark level, so the model does not hold for them.
    return not is_in_counts(keywords) and ("RADCAL" in keywords or "RADCAL" in variables)


def check_radcal(keywords: Keywords, variables: VariableKeywords) -> None:
    """Refuse data that were rescaled after calibration, as RADCAL would be off by a factor."""
    unit, own = variables["RADCAL"].unit if "RADCAL" in variables else None, keywords.unit("BUNIT")
    product = unit * own if unit and own else u.DN
    if product.is_equivalent(u.DN) and not np.isclose(product.to(u.DN), 1):
        raise keywords.error("RADCAL", f"it is in {unit}, but BUNIT is {own}")


def detector_of(keywords: Keywords) -> str:
    detector = keywords.text("DETECTOR").upper()
    if detector in ("SW", "LW"):
        return detector
    for axis in read_axes(keywords, "")[0]:
        if axis.kind == "spectral":
            return "LW" if axis.unit.to(u.nm, axis.crval, u.spectral()) > 90 else "SW"
    raise keywords.error("DETECTOR", "it is neither 'SW' nor 'LW', and no wavelength tells")


def dark_factor(keywords: Keywords) -> float:
    """Return the variance at no signal over that of one exposure: 1 + 1/n for n dark frames."""
    if "DARKSUBF" in keywords:
        return keywords.number("DARKSUBF", 2.0)
    # Noise that was measured with no DARKSUBF beside it was measured against a single dark.
    if "NOISEVAR" in keywords:
        return 2.0
    for text in (keywords.text(key) for key in keywords if key.startswith(("PRREF", "PRPARA"))):
        # The SPICE document writes spaces where the archive's files have underscores.
        if re.search(r"combined[ _]dark", text, re.IGNORECASE):
            listed = re.search(r'constituent[ _]darks\s*=\s*"([^"]*)', text, re.IGNORECASE)
            count = len(re.findall(r"\d+-\d+", listed[1])) if listed else 0
            return 1 + 1 / (count or _USUAL_DARKS)
    return 2.0


def default_noise(keywords: Keywords) -> SpiceNoise:
    noise = SpiceNoise.for_detector(detector_of(keywords))
    return replace(noise, dark_factor=dark_factor(keywords))


def model_cards(
    keywords: Keywords, variables: VariableKeywords, noise: SpiceNoise
) -> dict[str, str | float]:
    """Return the noise model as SIGMADAT and its constants, also for data binned since."""
    check_radcal(keywords, variables)
    binning = keywords.integer("NBIN", keywords.integer("NBIN2", 1) * keywords.integer("NBIN3", 1))
    cards = cards_of(noise) | {"NBIN": binning}
    if "VARNBIN" in keywords:
        if "VARSCALE" not in keywords:
            raise keywords.error(
                "SIGMADAT", "data with given standard deviations were binned, so no model holds"
            )
        cards["NBIN"] = binning / keywords.number("VARNBIN", 1.0) * keywords.number("VARDARK", 1.0)
        cards["SIGMADAT"] = f"sqrt(VARSCALE)*{cards['SIGMADAT']}"
    return cards


def is_per_wavelength(unit: u.UnitBase) -> bool:
    """Tell whether values are a spectral density, be it of energy, of photons or of counts."""
    counted = (u.W, u.ph / u.s, u.ct / u.s, u.DN / u.s)
    per_wavelength = [top / u.m**2 / u.sr**n / u.nm for top in counted for n in (0, 1)]
    simple = [top / u.s**n / u.nm for top in (u.ph, u.ct, u.DN, u.adu) for n in (0, 1)]
    return any(unit.is_equivalent(known) for known in (*per_wavelength, *simple))


def background_of(window: Extension) -> Extension:
    keywords = window.keywords
    if keywords.text("IWINTYPE").upper() != "LINE" or "IWINBKG" not in keywords:
        raise keywords.error("IWINBKG", "this is not a line window with a background window")
    wanted, hdus = keywords.text("IWINBKG"), window.source.extensions
    windows = [hdu for hdu in hdus if hdu.keywords.text("IWINTYPE").upper() == "BACKGROUND"]
    # WINNO is the HDU's original number, which holds when windows were left out or moved.
    found = [h for h in windows if h.keywords.number("WINNO", None) == to_number(wanted)]
    found = found or [h for h in windows if h.index == to_number(wanted) or h.name == wanted]
    if not found:
        raise keywords.error(
            "IWINBKG",
            f"HDU {wanted} is missing, or not a background window; subtract the background "
            "before a window is cut, binned or written alone",
        )
    served, own = found[0].keywords.text("IWINLINE"), keywords.number("WINNO", window.index)
    if served and own not in map(to_number, served.split(",")):
        raise found[0].keywords.error(
            "IWINLINE", f"it is the background of windows {served}, and not of {own:g}"
        )
    return found[0]
