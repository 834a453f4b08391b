"""Copies of a result's HDUs with other components, another parent or another WCS."""

import itertools
import re
from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.io import fits

from ...exceptions import SolarnetError
from ...hdu import DISTORTION_KEYS, Extension, Held, Keywords, Record, Source, card_name
from ...hdu import declare_axes, header_of, image_hdu, is_axis_keyword, legal_name, needed_by
from ...hdu import rebased, remove_cards, renumbered, set_card, sign
from ...observation import Observation, content_of
from ...observation.base import Instrument, step_cards
from ...observation.content import ObservationContent
from ...observation.meta import plain_name
from ...observation.revision import Revision, per_pixel_table, set_wcs, write_tables
from ...transforms import count_axes, declared_distortions
from ...wcs import SolarnetWCS, plan_of
from ..components import ComponentSpec
from ._cards import describe
from ._companions import trend_records
from ._draft import Step, data_records
from ._layout import axis_names, in_order, plane_axis
from ._parent import POSITIONS, is_distorted
from ._shared_file import identity_of, rename
from ._stored_result import StoredResult
from ._wcs import header_of_points

# The cards besides those of the axes that define a WCS.
_FRAME = re.compile(
    rf"(DATE|MJD)(REF|-AVG)|TIME(SYS|UNIT)|L(ON|AT)POLE|CROTA|(R|D)SUN_(REF|OBS)|{POSITIONS}"
)


class _Copy:
    """A result's HDUs while they are being changed. Arrays are shared unless they are replaced."""

    def __init__(self, result: StoredResult) -> None:
        self.result, self.path = result, result.source.path
        self.records = {hdu: (hdu.header.copy(), hdu.load) for hdu in result.source.extensions}
        self.added: list[Record] = []

    @property
    def headers(self) -> list[fits.Header]:
        """The result's header, and those of the companions that repeat its cards."""
        return [
            header
            for hdu, (header, _) in self.records.items()
            if not hdu.index or ("ANA_NCMP" in hdu.keywords and hdu.keywords.get("OBS_HDU") == 2)
        ]

    def _set_planes(self, hdu: Extension, old: np.ndarray, new: list[np.ndarray | None]) -> None:
        image = np.empty(hdu.image().shape, np.result_type(old.dtype.newbyteorder("="), "f4"))
        planes = in_order(image, self.result.grid.order_of_planes(hdu))
        planes[...] = old
        for plane, values in zip(planes, new, strict=False):  # chi-square may follow
            if values is not None:
                plane[...] = values
        self.records[hdu] = image_hdu(image, hdu.header, primary=not hdu.index).header, Held(image)

    def set_components(self, components: Sequence[ComponentSpec]) -> None:
        result, parameters = self.result, [p for c in components for p in c.parameters]
        self._set_planes(result.extension, result.values, [p.values for p in parameters])
        errors = result.optional_planes("UNCEXT")
        if errors is not None and (hdu := result.companion("UNCEXT")) in self.records:
            self._set_planes(hdu, errors, [p.error for p in parameters])
        for header in self.headers:
            describe(header, components)

    def add(self, cards: fits.Header, records: Sequence[Record]) -> None:
        """Add HDUs under names that are free. ``cards`` refer to them, and are kept up to date."""
        in_use = {identity_of(header) for header, _ in self.records.values()}
        if (data := self.result.parent.described) in self.records:
            # A placeholder may declare tables that are in another file.
            declared = declared_distortions(data.keywords, count_axes(data.keywords, ""))
            in_use |= {("WCSDVARR", item.records.get("EXTVER", 1)) for item in declared}
        headers = [header for header, _ in records]
        for header in headers:
            if identity_of(header) in in_use:
                rename(header, [cards, *headers], in_use)
        self.added += records

    def drop_unused(self) -> None:
        """Leave out the HDUs that the result referred to, and no longer does."""
        needed = needed_by(Source(self.records.values(), "").primary)
        kept = {list(self.records)[hdu.index] for hdu in needed}
        for hdu in set(needed_by(self.result.extension)) - kept:
            self.records.pop(hdu, None)

    def finish(self) -> StoredResult:
        old = self.result.source
        label = f"{old.label.removesuffix(' (changed)')} (changed)"
        source = Source([*self.records.values(), *self.added], label, self.path)
        source.other_paths = old.other_paths
        return StoredResult(source)


def with_components(result: StoredResult, components: Sequence[ComponentSpec]) -> StoredResult:
    """Return a result with other cards and values for the same number of parameters."""
    if [len(component.parameters) for component in components] != result.parameter_counts:
        raise SolarnetError(f"{result.name}: to change the number of parameters, make a new LevelP")
    copy = _Copy(result)
    copy.set_components([c.in_units(result.x_unit, result.y_unit) for c in components])
    return copy.finish()


def with_velocities(
    result: StoredResult, components: Sequence[ComponentSpec], trend: np.ndarray, step: Step
) -> StoredResult:
    """Return a result with other line centres, the trend that they now lack, and a history step."""
    copy, cards = _Copy(result), fits.Header()
    copy.set_components(components)
    if (old_trend := result.companion("TRNDEXT")) is not None:
        copy.records.pop(old_trend, None)
    if trend.any():
        copy.added += trend_records(cards, result.name.removesuffix(" results"), trend)
    new_cards = [*step_cards(result.parent.inherited, *step), *cards.cards]
    for header in copy.headers:
        sign(header)
        for card in new_cards:
            set_card(header, *card)
    return copy.finish()


def with_parent(result: StoredResult, observation: Observation) -> StoredResult:
    """Return a result whose DATAEXT names another observation, of the same shape and units."""
    data, copy, cards = content_of(observation), _Copy(result), fits.Header()
    for header in copy.headers:
        remove_cards(header, "DATAEXT|PARENTXT|PARENT|PGFILENA|PGEXTNAM")
    copy.drop_unused()
    records = data_records(data, legal_name(plain_name(data.name)) or "Data", cards)
    if copy.path is None:
        copy.path = data.source.path
    else:  # references are relative to the result's folder
        cards = rebased(cards, data.source, copy.path.parent)
        records = [(rebased(own, data.source, copy.path.parent), load) for own, load in records]
    copy.add(cards, records)
    for header, card in itertools.product(copy.headers, cards.cards):
        set_card(header, *card)
    changed = copy.finish()
    if cause := changed.parent.mismatch:
        raise SolarnetError(f"{result.name}: the assigned parent does not suit it: {cause}")
    for old, new in ((result.x_unit, changed.x_unit), (result.y_unit, changed.y_unit)):
        if old not in (None, u.one, new):
            raise SolarnetError(f"{result.name}: the assigned parent is in '{new}', not '{old}'")
    return changed


def _is_wcs_keyword(name: str) -> bool:
    return is_axis_keyword(name) or bool(_FRAME.fullmatch(name))


def _first_guess(result: StoredResult, wcs: SolarnetWCS) -> fits.Header:
    """Return the WCS keywords that tables will correct: those behind ``wcs``, if they suit."""
    header, names = header_of_points(result.parent, result.grid), list(result.grid.names)
    if isinstance(wcs, SolarnetWCS) and (plan := plan_of(wcs)).count == len(names):
        description = plan.description
        pixels, world = (
            {old + 1: new for new, old in enumerate(axes, 1)} for axes in (plan.free, plan.kept)
        )
        theirs = renumbered(description.keywords.flattened(), pixels, world)
        is_plain = not description.key and all(a.algorithm != "TAB" for a in description.axes)
        if is_plain and (axis_names(Keywords(theirs), len(names)) == names or not any(names)):
            header = theirs
    header = header_of([card for card in header.cards if _is_wcs_keyword(card_name(card))])
    remove_cards(header, f"{DISTORTION_KEYS}|C[PQW]ERR.*")
    return header


def _cards_and_tables(result: StoredResult, wcs: SolarnetWCS) -> tuple[fits.Header, list[Record]]:
    """Express a WCS in FITS, by assigning it to a blank image of the result's shape."""
    image = np.broadcast_to(np.float32(0), result.shape)
    header = image_hdu(image, _first_guess(result, wcs)).header
    others = [(hdu.header, hdu.load) for hdu in result.source.extensions[1:] if hdu.is_table]
    source = Source([(header, Held(image)), *others], result.name)
    revision = Revision(ObservationContent(source.primary, Instrument()))
    set_wcs(revision, wcs)
    placed = revision.finish()
    if not is_distorted(placed.keywords):
        # A result without a table of its own would be given the distortions of its data.
        revision, unit = Revision(placed), placed.plan.description.axes[0].unit
        write_tables(revision, {"": [per_pixel_table(0, np.zeros(result.shape[-1]), unit)]})
        placed = revision.finish()
    own, *others = [(hdu.header.copy(), hdu.load) for hdu in placed.source.extensions]
    cards = header_of([card for card in own[0].cards if _is_wcs_keyword(card_name(card))])
    return cards, [record for record in others if record[0].get("EXTNAME") == "WCSDVARR"]


def with_wcs(result: StoredResult, wcs: SolarnetWCS) -> StoredResult:
    """Return a result that has a WCS as its own keywords and distortion tables."""
    copy, count = _Copy(result), len(result.shape)
    cards, tables = _cards_and_tables(result, wcs)
    headers = []  # those that have the result's axes, each with the place of its plane axis
    for header in copy.headers:
        axis = plane_axis(keywords := Keywords(header.copy()))
        names = [name for n, name in enumerate(axis_names(keywords, count + 1)) if n != axis]
        if tuple(names) == result.grid.names + ("",) * (axis is None):
            headers.append((header, count if axis is None else axis))
            of_planes = "" if axis is None else rf"(?!C[A-Z]+{axis + 1}$)"
            remove_cards(header, f"{of_planes}({'|'.join(filter(_is_wcs_keyword, keywords))})")
    copy.drop_unused()
    copy.add(cards, tables)
    for header, axis in headers:
        own = renumbered(cards, {n: n + (n > axis) for n in range(1, count + 1)})
        remove_cards(own, "WCSAXES.?")
        header.extend(own.cards, strip=False)
        declare_axes(header)
    return copy.finish()
