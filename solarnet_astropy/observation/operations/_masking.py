"""Other data, masks and standard deviations under the same coordinates."""

import dataclasses
from collections.abc import Iterable
from typing import Literal, TypeAlias

import astropy.units as u
import numpy as np
from astropy.nddata import NDUncertainty, StdDevUncertainty, UnknownUncertainty
from numpy.typing import ArrayLike

from ..._blocks import blocks, everything
from ..._reporting import warn
from ...exceptions import SolarnetError
from ...hdu._names import squeezed
from ...pixlist._pixel_list import PixelList
from ...pixlist._tables import kind_of
from .._content import Flagger, ObservationContent, checked_kinds
from .._lazy import BLOCK_SIZE, Deferred, FromDask, is_dask
from .._noise import typical_signal
from .._undefined import float_type, undefined
from ._lists import all_lists, listed_in, masked_names, relisted, set_masked, write_lists
from ._noise_cards import write_correlation, write_deviations
from ._revision import Image, Revision
from ._selection import Selection
from ._slicing import deviations_of
from ._variables import read_variables, write_variables

Uncertainty: TypeAlias = ArrayLike | u.Quantity | NDUncertainty
NewUncertainty: TypeAlias = Uncertainty | Literal["keep", "model"] | None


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


def with_mask(content: ObservationContent, mask: ArrayLike) -> ObservationContent:
    revision, flags = Revision(content), checked_mask(mask, content, "the mask")
    set_mask(revision, flags)
    count = int(np.count_nonzero(np.broadcast_to(flags, content.shape)))
    revision.record("MASKING", "with_mask", {"pixels": count})
    return revision.finish()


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


def _replace_sigmadat(revision: Revision, deviations: Image) -> None:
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
    _replace_sigmadat(revision, image)
    if "NOISEVAR" in content.keywords and content.correlation is not None:
        write_correlation(revision, dataclasses.replace(content.correlation, variance=1.0))


def remove_deviations(revision: Revision) -> None:
    """Leave no uncertainty, or say that the instrument's model takes its place."""
    content = revision.content
    revision.remove("SIGMADAT|SIGMAFUN")
    _remove_varying_sigmadat(revision)
    if content.instrument.noise_cards(content.keywords, content.variables):
        warn(
            f"{content.keywords.where}: the uncertainty was set to None, but the instrument's "
            "noise model cannot be removed and is used. For equal weights, assign a number."
        )


def _keep_deviations(revision: Revision) -> None:
    content = revision.content
    if content.sigma is not None:
        _replace_sigmadat(
            revision, revision.realised(deviations_of(content, content.sigma).recipe)[0]
        )
        write_correlation(revision, content.correlation)


def _use_model(revision: Revision) -> None:
    content, keywords = revision.content, revision.keywords
    function = keywords.text("SIGMAFUN")
    is_values = squeezed(keywords.text("SIGMADAT")).startswith("VALUES:")
    if not function and (is_values or content.sigma is None):
        model = content.instrument.noise_cards(keywords, content.variables)
        if not model:
            raise keywords.error("SIGMADAT", "there is no noise model; pass the uncertainty itself")
        function = "instrument"
    if function:
        revision.remove("SIGMAFUN|SIGMADAT")
    if function not in ("", "instrument"):
        revision.set("SIGMADAT", function)


def _has_photon_noise(content: ObservationContent) -> bool:
    """Tell whether the noise grows with the signal, and not merely as a fraction of it."""
    try:
        sigma = content.sigma
    except SolarnetError:
        return False
    if sigma is None:
        return False
    block = tuple(slice(n // 2, n // 2 + 1) for n in content.shape)
    level = np.full([1] * len(block), typical_signal(content.pieces))
    low, high = (np.asarray(sigma(level * factor, block)).item() for factor in (0.5, 1))
    return bool(low < high < 1.999 * low)


def _most_values_changed(content: ObservationContent, image: Image) -> bool:
    """Compare a few blocks all over the data, so that lazy data stay so."""
    everywhere, changed, compared = list(blocks(content.shape, BLOCK_SIZE)), 0, 0
    for block in everywhere[:: -(-len(everywhere) // 12)]:
        old, new = content.values((), block), image[block]
        both = np.isfinite(old) & np.isfinite(new)
        changed += int(np.sum(both & ~np.isclose(new, old, rtol=1e-6, atol=0)))
        compared += int(both.sum())
    return 2 * changed > compared


def _still_masked(content: ObservationContent) -> list[str]:
    """Return the masked lists, less those of a kind that names undefined pixels alone."""
    lists, redundant = content.lists(), set()
    for kind in {pixels.kind for pixels in lists}:
        own = Flagger(None, [pixels for pixels in lists if pixels.kind == kind])
        listed = own.add_listed(np.zeros(content.shape, bool), everything(content.shape))
        touched = [block for block in blocks(content.shape, BLOCK_SIZE) if listed[block].any()]
        values = (content.pieces[block][listed[block]] for block in touched)
        if touched and all(undefined(some, content.blank).all() for some in values):
            redundant.add(kind)
    return [pixels.name for pixels in lists if pixels.kind not in redundant]


def _choose_lists(revision: Revision, kinds: Iterable[str] | None, has_data: bool) -> None:
    content = revision.content
    chosen = None if kinds is None else checked_kinds(kinds)
    try:
        names = [*content.pixel_lists, *content.pixel_lists.errors]
    except SolarnetError:  # which the mask warns of
        return
    if chosen is not None:
        set_masked(revision, names, [name for name in names if kind_of(name) in chosen])
    elif has_data:
        broken = [name for name in content.pixel_lists.errors if content.is_masked(name)]
        set_masked(revision, names, _still_masked(content) + broken)


def with_data(
    content: ObservationContent,
    data: ArrayLike | u.Quantity,
    kinds: Iterable[str] | None,
    uncertainty: NewUncertainty,
) -> ObservationContent:
    revision = Revision(content)
    image = new_image(revision, data)
    has_data = content.image_extension.keywords.integer("NAXIS", 0) > 0
    revision.set_data(image)
    _choose_lists(revision, kinds, has_data)
    if uncertainty is None:
        if has_data and _has_photon_noise(content) and _most_values_changed(content, image):
            warn(
                f"{content.keywords.where}: most values have changed, and their photon noise will "
                "be computed from the new ones. That is wrong after subtracting or scaling. Pass "
                "uncertainty='keep' for that of the old values, 'model' to confirm, or an array."
            )
    elif not isinstance(uncertainty, str):
        set_deviations(revision, uncertainty)
    elif uncertainty == "keep":
        _keep_deviations(revision)
    elif uncertainty == "model":
        _use_model(revision)
    else:
        raise SolarnetError(f"uncertainty must be an array, 'keep' or 'model', not {uncertainty!r}")
    said = "given" if not isinstance(uncertainty, str | None) else uncertainty or "model"
    revision.record("DATA-REPLACEMENT", "with_data", {"uncertainty": said})
    return revision.finish()
