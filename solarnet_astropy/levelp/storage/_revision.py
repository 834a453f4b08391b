"""A result with other values in its components, and everything else as it was."""

from collections.abc import Sequence

import numpy as np

from ...hdu._cards import set_card, sign
from ...hdu._extension import Extension, Held, Record, Source
from ...hdu._output import image_hdu
from ...observation._history import step_cards
from ..components._specs import ComponentSpec
from ._cards import describe
from ._companions import trend_records
from ._draft import Step
from ._layout import plane_axis
from ._state import StoredResult


def _with_planes(
    extension: Extension, axis: int, old: np.ndarray, new: Sequence[np.ndarray | None]
) -> Record:
    cube = np.array(old, np.result_type(old.dtype.newbyteorder("="), np.float32))
    for plane, values in zip(cube, new, strict=False):  # chi-square may follow
        if values is not None:
            plane[...] = values
    image = np.moveaxis(cube, 0, -1 - axis)
    return image_hdu(image, extension.header, primary=not extension.index).header, Held(image)


def revised(
    result: StoredResult, components: Sequence[ComponentSpec], step: Step, trend: np.ndarray
) -> Source:
    """Return the HDUs of the changed result. This needs nothing of the parent but its header."""
    source, parameters = result.source, [p for c in components for p in c.parameters]
    records: dict[Extension, Record] = {
        hdu: (hdu.header.copy(), hdu.load) for hdu in source.extensions
    }
    values = [parameter.values for parameter in parameters]
    records[result.extension] = _with_planes(
        result.extension, result.parameter_axis, result.values, values
    )
    errors, extension = result.planes("UNCEXT"), result.companion("UNCEXT")
    if errors is not None and extension in records:
        axis = plane_axis(extension.keywords)
        axis = result.parameter_axis if axis is None else axis
        records[extension] = _with_planes(extension, axis, errors, [p.error for p in parameters])
    header = records[result.extension][0]
    if (stale := result.companion("TRNDEXT")) is not None:
        records.pop(stale, None)
    added = (
        trend_records(header, result.name.removesuffix(" results"), trend) if trend.any() else []
    )
    steps = list(step_cards(result.parent.inherited, *step))
    for hdu, (own, _) in records.items():  # masks and errors repeat the result's description
        is_described = "ANA_NCMP" in hdu.keywords and hdu.keywords.get("OBS_HDU") == 2
        if own is header or is_described:
            describe(own, components)
            sign(own)
            for card in [*steps, *[("TRNDEXT", header.get("TRNDEXT"))] * bool(added)]:
                set_card(own, *card)
    label = f"{source.label.removesuffix(' (changed)')} (changed)"
    changed = Source([*records.values(), *added], label, source.path)
    changed.other_paths = source.other_paths
    return changed
