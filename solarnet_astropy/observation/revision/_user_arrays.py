"""Checking and storing the data, masks and standard deviations that a user gives."""

import dataclasses
from typing import TypeAlias

import astropy.units as u
import numpy as np
from astropy.nddata import NDUncertainty, StdDevUncertainty, UnknownUncertainty
from numpy.typing import ArrayLike

from ..._blocks import everything
from ..._reporting import warn
from ...exceptions import SolarnetError
from ...pixlist import PixelList
from ..base import Deferred, FromDask, float_type, is_dask
from ..content import ObservationContent
from ._noise import write_correlation, write_deviations
from ._pixel_lists import all_lists, listed_in, masked_names, relisted, write_lists
from ._revision import Image, Revision
from ._selection import Selection
from ._variables import read_variables, write_variables

Uncertainty: TypeAlias = ArrayLike | u.Quantity | NDUncertainty


def _check_broadcasts(shape: tuple[int, ...], content: ObservationContent, name: str) -> None:
    pairs = zip(shape[::-1], content.shape[::-1], strict=False)
    if len(shape) > len(content.shape) or any(n not in (1, own) for n, own in pairs):
        raise SolarnetError(
            f"{content.keywords.where}: {name} of shape {shape} does not fit data of "
            f"{content.shape}"
        )


def checked_mask(mask: ArrayLike, content: ObservationContent, name: str) -> np.ndarray:
    """Return booleans with the data's axes, which broadcast against it."""
    flags = np.ma.filled(mask, False) if np.ma.isMaskedArray(mask) else np.asarray(mask)
    if flags.dtype != bool and not (flags.dtype.kind in "iu" and np.isin(flags, (0, 1)).all()):
        raise SolarnetError(f"{content.keywords.where}: {name} must be True or False at each pixel")
    _check_broadcasts(flags.shape, content, name)
    return flags.astype(bool).reshape((1,) * (len(content.shape) - flags.ndim) + flags.shape)


def set_mask(revision: Revision, added: np.ndarray, cleared: np.ndarray | None = None) -> None:
    """Add pixels to MASKPIXLIST, and take others out of the lists that count in the mask."""
    content, whole = revision.content, everything(revision.content.shape)
    lists = all_lists(content)
    masked, added = masked_names(content, lists), np.broadcast_to(added, content.shape)
    for n, pixels in enumerate(lists if cleared is not None and cleared.any() else ()):
        if pixels.name in masked:
            same = Selection.of_index((), content.shape, "")
            lists[n] = relisted(pixels, listed_in(pixels, whole) & ~cleared, same)  # type: ignore[operator]
    if added.any():
        plain = [p for p in lists if p.kind == "masked" and p.name in masked and not p.attributes]
        name = plain[0].name if plain else revision.free_name("MASKPIXLIST")
        added = added | listed_in(plain[0], whole) if plain else added
        lists = [p for p in lists if p.name != name] + [PixelList.from_mask(added, name)]
        masked.append(name)
    write_lists(revision, lists, masked)
    revision.void_statistics()


def new_image(revision: Revision, data: ArrayLike | u.Quantity) -> Image:
    """Return a copy of a user's values in the data's unit, with NaN at undefined pixels."""
    content = revision.content
    if (shape := np.shape(data)) != content.shape:
        raise content.keywords.error("NAXISn", f"the shape is {content.shape}, not {shape}")
    has_data = content.image_extension.keywords.integer("NAXIS", 0) > 0
    blank = content.blank if has_data else None
    if is_dask(data) and content.chunks is not None and blank is None:
        return Deferred(FromDask(data.copy()))  # type: ignore[union-attr]
    data = data.compute() if is_dask(data) else data  # type: ignore[union-attr]
    values = np.array(data.to_value(content.unit) if isinstance(data, u.Quantity) else data)
    if values.dtype.kind not in "biuf":
        raise SolarnetError(f"{content.keywords.where}: data must be numbers, not {values.dtype}")
    missing = np.broadcast_to(getattr(data, "mask", False), values.shape)
    if blank is not None:
        was_blank = content.array == blank
        missing = missing | ((values == blank) & was_blank)
        revived = np.count_nonzero(was_blank & ~missing & np.isfinite(values))
        if revived and 2 * np.sum((values != content.array) & ~was_blank) > np.sum(~was_blank):
            warn(
                f"{content.keywords.where}: {revived} pixels that were BLANK have changed along "
                "with most others, and now count as data. To keep them undefined, calculate with "
                "np.ma.array(observation.data, mask=observation.get_mask())."
            )
    if missing.any() or values.dtype.kind == "b" or values.dtype == np.float16:
        values = values.astype(float_type(values))
        values[missing] = np.nan
    return values


def standard_deviations(uncertainty: Uncertainty, unit: u.UnitBase | None) -> np.ndarray:
    """Return plain standard deviations in the data's unit. A dask array stays one."""
    if isinstance(uncertainty, NDUncertainty):
        if not isinstance(uncertainty, StdDevUncertainty | UnknownUncertainty):
            uncertainty = uncertainty.represent_as(StdDevUncertainty)
        same = uncertainty.unit in (None, unit)
        return uncertainty.array if same else uncertainty.array * uncertainty.unit.to(unit or u.one)
    if isinstance(uncertainty, u.Quantity):
        return uncertainty.to_value(unit or u.one)
    return uncertainty if is_dask(uncertainty) else np.asarray(uncertainty)  # type: ignore[return-value]


def replace_sigmadat(revision: Revision, deviations: Image) -> None:
    write_deviations(revision, deviations, keeps_model=True)
    _remove_varying_sigmadat(revision)


def _remove_varying_sigmadat(revision: Revision) -> None:
    content = revision.content
    if "SIGMADAT" in content.keywords.text("VAR_KEYS"):
        old = read_variables(content)
        new = {name: item for name, item in old.items() if name != "SIGMADAT"}
        write_variables(revision, old, new)


def set_deviations(revision: Revision, uncertainty: Uncertainty) -> None:
    content = revision.content
    values = standard_deviations(uncertainty, content.unit)
    _check_broadcasts(np.shape(values), content, "the uncertainty")
    if is_dask(values) and content.chunks is not None and values.shape == content.shape:
        image: Image = Deferred(FromDask(values.copy()))
    else:
        values = np.asarray(values)
        if values.dtype.kind not in "iuf" or (values < 0).any():
            raise SolarnetError(f"{content.keywords.where}: standard deviations cannot be negative")
        image = np.array(np.broadcast_to(values, content.shape), float_type(values))
    replace_sigmadat(revision, image)
    if "NOISEVAR" in content.keywords and content.correlation is not None:
        write_correlation(revision, dataclasses.replace(content.correlation, variance=1.0))


def remove_deviations(revision: Revision) -> None:
    """Remove SIGMADAT, with a warning if the instrument's noise model then takes its place."""
    content = revision.content
    revision.remove("SIGMADAT|SIGMAFUN")
    _remove_varying_sigmadat(revision)
    if content.instrument.noise_cards(content.keywords, content.variables):
        warn(
            f"{content.keywords.where}: the uncertainty was set to None, but the instrument's "
            "noise model cannot be removed and is used. For equal weights, assign a number."
        )
