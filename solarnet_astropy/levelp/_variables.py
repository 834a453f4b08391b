"""The variable keywords of a result, laid over its points."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._instruments import content_in
from ..exceptions import SolarnetError
from ..hdu._names import restored
from ..varkeys._association import Association, PixelToPixel
from ..varkeys._keyword import VariableKeyword, samples_of
from ..varkeys._keywords import VariableKeywords
from ._stored import StoredResult


def _over_points(
    keyword: VariableKeyword, gone: Sequence[int], shape: tuple[int, ...], where: str
) -> VariableKeyword:
    """Take some FITS axes away. Along those that it varies, it has several values per point."""
    samples, lengths = samples_of(keyword), shape[::-1]
    values, association = samples.values, Association(len(shape), lengths, where)
    if keyword.association != association.name:
        values, count = np.asarray(keyword.broadcast()), samples.association.count
        several, own = values.shape[: values.ndim - count], values.shape[values.ndim - count :]
        own = (1,) * (len(shape) + len(gone) - count) + own
        values = values.reshape(several + own)
        values = np.moveaxis(values, [-1 - n for n in gone], np.arange(len(gone)) + len(several))
        varied = [own[-1 - n] for n in gone if own[-1 - n] > 1]
        values = values.reshape(*several, *varied, *values.shape[-len(shape) :])
        association = PixelToPixel(values.shape, lengths, where)
    return VariableKeyword(
        keyword.name, values, keyword.unit, association, keyword.representative, samples.timesys
    )


def _of_the_data(result: StoredResult) -> VariableKeywords | None:
    parent = result.parent
    if parent.described is None or parent.misfit or not parent.absorbed.axes:
        return None
    found = content_in(parent.described).variables
    if found.errors or "VAR_KEYS" not in parent.described.keywords:
        with suppress(SolarnetError):  # a placeholder may have come without its tables
            return content_in(parent.data).variables
    return found


def variables_of(result: StoredResult) -> VariableKeywords:
    """Return the result's own variable keywords, and the data's that it does not replace."""
    where = result.keywords.at("VAR_KEYS")
    sources = [(VariableKeywords(result.keywords, result.source), [result.parameter_axis])]
    if (inherited := _of_the_data(result)) is not None:
        sources.append((inherited, list(result.parent.absorbed.axes)))
    parts: dict[str, VariableKeyword] = {}
    errors: dict[str, str] = {}
    for found, gone in sources:
        errors = found.errors | errors
        for name in found:
            if name not in parts and name not in found.errors:
                parts[name] = _over_points(found[name], gone, result.shape, f"{where}, {name}")
    errors = {name: error for name, error in errors.items() if name not in parts}
    return restored(VariableKeywords, where, parts, errors)
