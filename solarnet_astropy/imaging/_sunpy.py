"""Making a sunpy Map, with what sunpy needs to label, colour, save and reproject it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import StdDevUncertainty

from .._typing import CardValue
from ..hdu import Keywords, set_card, unit_text
from ..wcs import SolarnetWCS
from ._colours import Look, colours

if TYPE_CHECKING:
    from sunpy.map import GenericMap

_CONTEXT = ("OBSRVTRY", "TELESCOP", "INSTRUME", "XPOSURE", "OBS_VR", "SPIOBSID", "RASTERNO")


@dataclass
class Subject:
    """What a map shows."""

    name: str
    unit: u.UnitBase | None
    look: Look
    wavelength: u.Quantity | None = None
    cards: Mapping[str, tuple[CardValue, str]] = field(default_factory=dict)


@dataclass
class Image:
    """A window's brightness where it was measured, before any interpolation."""

    values: np.ndarray
    errors: np.ndarray | None
    wcs: SolarnetWCS
    keywords: Keywords
    subject: Subject


def sky_map(
    values: np.ndarray,
    variances: np.ndarray | None,
    grid: fits.Header,
    keywords: Keywords,
    subject: Subject,
) -> "GenericMap":
    """Make the Map. Masked values are NaN too, as sunpy drops the mask to save or reproject."""
    from sunpy.map import GenericMap

    header, unit = grid.copy(), subject.unit or u.one
    for key in _CONTEXT:
        if keywords.get(key) is not None:
            set_card(header, key, keywords.get(key))
    set_card(header, "BTYPE", subject.name)
    set_card(header, "BUNIT", unit_text(unit))
    if subject.wavelength is not None:
        set_card(header, "WAVELNTH", round(float(subject.wavelength.to_value(u.nm)), 3))
        set_card(header, "WAVEUNIT", "nm")
    for key, (value, comment) in subject.cards.items():
        set_card(header, key, value, comment)
    errors = None
    if variances is not None:
        errors = StdDevUncertainty(np.sqrt(np.maximum(variances, 0)), unit=unit)
    image = GenericMap(values, header, uncertainty=errors, mask=np.isnan(values))
    image.nickname = subject.name
    cmap, norm = colours(subject.look, values)
    image.plot_settings.update(cmap=cmap, norm=norm)
    return image
