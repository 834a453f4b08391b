"""Pixel lists that follow an operation, and writing them again."""

from collections.abc import Mapping, Sequence

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from ..._blocks import Block, shape_of
from ...hdu import Reference, format_reference_list
from ...pixlist import PixelList, boxes_of, is_pixel_list, kind_of
from ..content import FLAGGED, ObservationContent
from ._revision import Revision
from ._selection import Selection, bin_sums, in_bins


def all_lists(content: ObservationContent) -> list[PixelList]:
    return content.lists([*FLAGGED, "other"])


def listed_in(pixels: PixelList, block: Block) -> np.ndarray:
    mask = np.zeros(shape_of(block), bool)
    boxes_of(pixels).flag(mask, [piece.start for piece in block])
    return mask


def rows_at(pixels: PixelList, points: np.ndarray) -> np.ndarray:
    """Return the row that lists each point (a column of indices, in NumPy order), or -1."""
    boxes = boxes_of(pixels)
    lost_axes = np.zeros((boxes.ndim - len(points), points.shape[1]), int)
    return boxes.rows_at(np.vstack([lost_axes, points]))


def list_of_points(
    name: str, shape: Sequence[int], points: np.ndarray, attributes: Mapping[str, Column]
) -> PixelList:
    indices = {f"DIMENSION{n}": (row + 1).astype(np.int32) for n, row in enumerate(points[::-1], 1)}
    return PixelList(
        Table({**indices, **attributes}, meta={"name": name, "shape": tuple(shape)}, copy=False)
    )


def _attribute_of_bins(column: Column, rows: np.ndarray) -> Column:
    """Return for each bin the mean of its listed pixels' numbers, or else the first's value."""
    if rows.shape[1] == 1 or column.dtype.kind not in "iuf" or column.ndim > 1:
        return column[rows[np.arange(len(rows)), np.argmax(rows >= 0, axis=1)]]
    values = np.where(np.ma.getmaskarray(column), np.nan, np.asarray(column, float))[rows]
    counting = (rows >= 0) & np.isfinite(values)
    with np.errstate(invalid="ignore"):
        means = values.sum(axis=1, where=counting) / counting.sum(axis=1)
    return Column(np.asarray(means, np.result_type(column.dtype, np.float32)), unit=column.unit)


def relisted(pixels: PixelList, mask: np.ndarray, selection: Selection) -> PixelList:
    """Return a list of the new pixels in a mask, with the attributes of the old ones in each."""
    if not pixels.attributes:
        return PixelList.from_mask(mask, pixels.name)
    points = np.array(np.unravel_index(np.flatnonzero(mask), mask.shape))
    starts, steps = np.array([(span.start, span.step) for span in selection.spans]).T[..., None]
    within = np.indices(selection.widths).reshape(mask.ndim, 1, -1)
    old = ((starts + steps * points)[..., None] + within).reshape(mask.ndim, -1)
    rows, table = rows_at(pixels, old).reshape(-1, selection.bin_size), pixels.table
    attributes = {name: _attribute_of_bins(table[name], rows) for name in pixels.attributes}
    return list_of_points(pixels.name, mask.shape, points, attributes)


def _touched(flags: np.ndarray, widths: Sequence[int]) -> np.ndarray:
    """Tell which bins have a flagged pixel. Most lists are short, and quicker pixel by pixel."""
    if np.count_nonzero(flags) > flags.size // 200:
        return bin_sums(flags, widths, bool)
    touched = np.zeros(np.floor_divide(flags.shape, widths), bool)
    places = np.unravel_index(np.flatnonzero(flags), flags.shape)
    touched[tuple(place // width for place, width in zip(places, widths, strict=True))] = True
    return touched


def follow_lists(
    content: ObservationContent, selection: Selection, chosen: np.ndarray | None = None
) -> list[PixelList]:
    """Return the pixel lists of a selection, in which a bin is listed if any of its pixels was.

    A list that counts in the mask has a bin only if all its pixels were masked, since its mean
    is otherwise a good value. ``chosen`` is True at the covered pixels that count.
    """
    lists, widths = all_lists(content), selection.widths
    flags = [selection.picked(listed_in(pixels, selection.covering())) for pixels in lists]
    masked = [flag for p, flag in zip(lists, flags, strict=True) if content.is_masked(p.name)]
    followed = []
    for pixels, flag in zip(lists, flags, strict=True):
        touched = _touched(flag if chosen is None else flag & chosen, widths)
        if selection.bin_size > 1 and content.is_masked(pixels.name):
            places = np.unravel_index(np.flatnonzero(touched), touched.shape)
            spent = np.any([in_bins(other, widths)[places] for other in masked], axis=0)
            if chosen is not None:
                spent |= ~in_bins(np.broadcast_to(chosen, flag.shape), widths)[places]
            touched[places] = spent.all(axis=tuple(range(1, spent.ndim)))
        followed.append(relisted(pixels, touched, selection))
    return followed


def _storable(pixels: PixelList) -> PixelList:
    """Spell missing numbers as NaN, since a list's integers have no value set aside for them."""
    table = pixels.table
    masked = [name for name in pixels.attributes if isinstance(table[name], MaskedColumn)]
    for name in masked:
        is_text = table[name].dtype.kind in "SU"
        table[name] = (
            table[name].filled("") if is_text else table[name].astype(float).filled(np.nan)
        )
    return PixelList(table) if masked else pixels


def write_lists(revision: Revision, lists: Sequence[PixelList], masked: Sequence[str]) -> None:
    """Replace all the lists. ``masked`` names those that count in the mask."""
    revision.drop(is_pixel_list)
    references, counting = [], []
    for pixels in lists:
        hdu = _storable(pixels).to_hdu()
        name = hdu.header["EXTNAME"] = revision.own_name(pixels.name)
        revision.add_hdu(hdu)
        references.append(Reference(name, columns=pixels.attributes))
        counting += [name] * (pixels.name in masked)
    revision.remove("PIXLISTS")
    if references:
        revision.set("PIXLISTS", format_reference_list(references), "Pixel lists")
    set_masked(revision, [item.extension for item in references], counting)


def set_masked(revision: Revision, names: Sequence[str], masked: Sequence[str]) -> None:
    """Write MASKLIST, if the lists that count in the mask are not those of the usual kinds."""
    revision.remove("MASKLIST")
    if set(masked) != {name for name in names if kind_of(name) in FLAGGED}:
        revision.set("MASKLIST", ",".join(masked) or "none", "Pixel lists that are masked")


def masked_names(content: ObservationContent, lists: Sequence[PixelList]) -> list[str]:
    return [pixels.name for pixels in lists if content.is_masked(pixels.name)]
