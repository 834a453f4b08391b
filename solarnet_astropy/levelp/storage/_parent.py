"""Finding the data that a result was fitted to, and what the result inherits from them.

DATAEXT names the data. If they are in another file, the result's file has a *placeholder*: their
header with no image. PARENTXT names what the data were made from, which may be raw, binned
otherwise or many files. It supplies keywords, and stands in for the data only if nothing
contradicts that.
"""

import re
import zlib
from collections.abc import Iterator
from contextlib import suppress

import astropy.units as u
import numpy as np

from ..._blocks import blocks
from ..._instruments import content_in
from ..._reporting import quiet, warn
from ..._threads import cached_property
from ...exceptions import SolarnetError
from ...hdu import DISTORTION_KEYS, PROVENANCE, Extension, Keywords, Reference, card_name, date
from ...hdu import find_files, find_placeholder, has_wildcard, header_of, is_axis_keyword
from ...hdu import is_written_by_us, parse_reference, resolve, split_outside_brackets
from ...observation.content import STATISTICS, ObservationContent
from ...observation.meta import is_meta, stitched
from ...transforms import Description, Plan, count_axes, declared_distortions, read_distortions
from ..components import SPEED
from ._cards import is_made_by_us
from ._layout import Absorbed, Grid, absorbed, count_absorbed, mismatch

# The keyword in our placeholders that holds the `fingerprint` of the data.
FINGERPRINT = "XDATACRC"
_ADVICE = "Put the fitted data there, or assign an observation to the result's `parent`."
_BLOCK = 2**18
_SECONDS = 1.0  # some writers round their dates

_NOT_INHERITED = (
    rf"VAR_KEYS|PIXLISTS|BUNIT|BTYPE|EXT_EXT|OBS_HDU|NBIN\d|META.*|{FINGERPRINT}"
    rf"|{STATISTICS.pattern}"
)
_DATES = r"(DATE|MJD)-(BEG|AVG|END|OBS)|TELAPSE"
# WCS keywords without an axis number, which a result must not take from a mere parent.
_GEOMETRY = (
    r"CROTA|L(ON|AT)POLE[A-Z]?|TIMEUNIT|PC0\d\d0\d\d|[AB]P?_(ORDER|DMAX|\d+_\d+)|D2IM\w+|AXISCORR"
    rf"|{DISTORTION_KEYS}"
)
POSITIONS = r"(HG|CR)L[NT]_OBS|[A-Z]{3}[XYZ]_OBS|OBSGEO-."
_ADVICE_ON_TABLES = "Put the file that DATAEXT names where it says, or beside this one."

# A keyword, and one of the HDUs that it names.
Named = tuple[str, Reference]


def fingerprint(content: ObservationContent) -> str:
    """Return a CRC-32 of the data's values, which does not depend on how they are stored."""
    total = 0
    for block in blocks(content.pieces.shape, _BLOCK):
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray(content.values((), block), "<f4")
        values[np.isnan(values)] = np.nan  # NaN has many bit patterns
        total = zlib.crc32(values.data, total)
    return f"{total:08X}"


def has_other_start(first: Keywords, second: Keywords) -> bool:
    """Tell whether two headers give clearly different values of DATE-BEG."""
    if first.get("DATE-BEG") != second.get("DATE-BEG"):
        with suppress(SolarnetError), quiet():  # ERFA calls future years dubious
            one, other = date(first, "DATE-BEG"), date(second, "DATE-BEG")
            if one is not None and other is not None:
                return bool(abs((one - other).sec) > _SECONDS)
    return False


def contradiction(placeholder: Keywords, found: Keywords) -> str:
    """Return how a header differs from a placeholder, or '' if they can be one observation."""
    differing = ["DATE-BEG"] * has_other_start(placeholder, found)
    for key in ("INSTRUME", "DETECTOR", "BUNIT"):
        texts = {own.text(key).upper() for own in (placeholder, found)}
        if len(texts) > 1 and "" not in texts:
            is_respelled = key == "BUNIT" and placeholder.unit(key) == found.unit(key)
            differing += [key] * (not is_respelled)
    return ", ".join(
        f"its {key} is {found.text(key)!r}, not {placeholder.text(key)!r}" for key in differing
    )


def has_its_tables(extension: Extension) -> bool:
    """Tell whether an HDU's file has all the distortion and -TAB tables that it declares."""
    keywords = extension.keywords
    count = count_axes(keywords, "")
    tabulated = [keywords.text(f"PS{n + 1}_0") for n in range(count)]
    found = [item.is_at_hand(extension.source) for item in declared_distortions(keywords, count)]
    return all(found) and all(extension.source.named(name) for name in tabulated if name)


def is_distorted(keywords: Keywords) -> bool:
    return any(declared_distortions(keywords, count_axes(keywords, "")))


def _is_placeholder(extension: Extension) -> bool:
    return not extension.keywords.integer("NAXIS", 0)


def inheritable(keywords: Keywords, *but: str) -> Keywords:
    """Return the keywords that are not about axes or pixels, and match no pattern in ``but``."""
    is_left_out = re.compile("|".join([_NOT_INHERITED, *but])).fullmatch
    named = ((card, card_name(card)) for card in keywords.flattened().cards)
    kept = [card for card, key in named if not (is_axis_keyword(key) or is_left_out(key))]
    return Keywords(header_of(kept))


class Parent:
    """The data of a result. Files are looked for only when something needs them."""

    def __init__(self, result: Extension, grid: Grid) -> None:
        self._grid, self._keywords, self._source = grid, result.keywords, result.source
        self._found: dict[Reference, Extension] = {}

    @cached_property
    def _of_data(self) -> list[Named]:
        text = self._keywords.text("DATAEXT")
        return [("DATAEXT", parse_reference(text))] if text else []

    @cached_property
    def _of_parents(self) -> list[Named]:
        text = self._keywords.text
        if not text("PARENTXT") and text("PGFILENA"):
            return [("PGFILENA", Reference(text("PGEXTNAM"), text("PGFILENA")))]
        items = filter(None, split_outside_brackets(text("PARENTXT")))
        return [("PARENTXT", parse_reference(item)) for item in items]

    @property
    def is_named(self) -> bool:
        return bool(self._of_data or self._of_parents)

    @cached_property
    def _has_several_parents(self) -> bool:
        if len(self._of_parents) != 1:
            return bool(self._of_parents)
        with suppress(SolarnetError):
            return len(find_files(self._of_parents[0][1].path, self._source, "")) > 1
        return False

    def _local(self, reference: Reference) -> Extension | None:
        """Return the HDU, or its placeholder, if the result's own file has it."""
        if reference.path:
            return find_placeholder(reference, self._source)
        return self._source.named(reference.extension)

    def _resolved(self, key: str, reference: Reference) -> Extension:
        extension = resolve(reference, self._source, self._keywords.at(key))
        if is_meta(extension):
            return stitched(extension)
        if _is_placeholder(extension) and not reference.path:
            # An IDL placeholder, which has no EXT_EXT.
            for other in [named for named in self._of_parents if named[1].path][:1]:
                return resolve(other[1], self._source, self._keywords.at(other[0]))
        return extension

    def _real(self, key: str, reference: Reference) -> Extension:
        """Return the HDU that a reference leads to, and check it against its placeholder."""
        if reference not in self._found:
            extension, local = self._resolved(key, reference), self._local(reference)
            # With wildcards, the placeholder stands for only one of the matching files.
            is_exact = not has_wildcard(reference.path)
            if local and is_exact and (cause := contradiction(local.keywords, extension.keywords)):
                raise self._keywords.error(
                    key, f"{extension.where} is another observation: {cause}. {_ADVICE}"
                )
            self._found[reference] = extension
        return self._found[reference]

    def _headers_of(self, key: str, reference: Reference) -> Iterator[Extension]:
        """Yield the available headers for a reference, the one in the result's own file first."""
        with suppress(SolarnetError):
            if local := self._local(reference):
                yield local
            if not (local and is_made_by_us(self._keywords)):  # our placeholders are complete
                yield self._real(key, reference)

    def _has_unit_of(self, parent: Keywords) -> bool:
        """Tell whether the units of the amplitudes agree with a parent's BUNIT."""
        keywords, unit = self._keywords, parent.unit("BUNIT")
        labels = [keywords.unit(key) for key in keywords if re.fullmatch(r"PUNIT\d+A", key)]
        # The IDL pipeline gives amplitudes the unit of x.
        known = [own for own in labels if own and not own.is_equivalent((u.m, SPEED))]
        if unit is None or not known:
            return True
        x = absorbed(keywords, self._grid, parent).coordinate
        return any(own.is_equivalent((unit, unit * (x.unit if x else u.one))) for own in known)

    def _may_be_the_data(self, parent: Keywords) -> bool:
        with suppress(SolarnetError):
            axes = absorbed(self._keywords, self._grid, parent).axes
            return not mismatch(parent, self._grid, axes) and self._has_unit_of(parent)
        return False

    @cached_property
    def _description(self) -> tuple[str, Extension] | None:
        """The keyword that names the data, and an HDU that has their header and shape."""
        # The IDL pipeline's data are always the window that PGFILENA names.
        stand_ins = [n for n in self._of_parents if n[0] == "PGFILENA" or not self._of_data]
        for named in self._of_data + ([] if self._has_several_parents else stand_ins):
            for hdu in self._headers_of(*named):
                found = hdu.keywords
                if found.lengths and (named in self._of_data or self._may_be_the_data(found)):
                    return named[0], hdu
        return None

    @property
    def described(self) -> Extension | None:
        """An HDU with the data's header and shape: the placeholder, if there is one."""
        return self._description and self._description[1]

    @property
    def is_inferred(self) -> bool:
        """Whether PARENTXT is taken for the data because there is no DATAEXT."""
        return self._description is not None and self._description[0] == "PARENTXT"

    def _check_identity(self, key: str, reference: Reference, found: Extension) -> None:
        local = self._local(reference)
        recorded = local and local is not found and local.keywords.text(FINGERPRINT)
        if recorded and recorded != fingerprint(content_in(found)):
            raise self._keywords.error(
                key, f"{found.where} holds other values than those that were fitted. {_ADVICE}"
            )
        was_checked = local is not None and "DATE-BEG" in local.keywords
        if not was_checked and has_other_start(self._keywords, found.keywords):
            warn(
                f"{self._keywords.at(key)}: {found.where} may be another observation: its "
                f"DATE-BEG is {found.keywords.text('DATE-BEG')!r}, which is not the result's"
            )

    @cached_property
    def data(self) -> Extension:
        """The HDU with the data themselves."""
        if not self.is_named:
            raise self._keywords.error("DATAEXT", "missing, so the data cannot be found")
        named = (self._of_data or self._of_parents)[0]
        found = self._real(*named)
        if not self._of_data and self.described is None and found.keywords.lengths:
            raise self._keywords.error(
                "DATAEXT",
                f"missing, and what {named[0]} names differs from the data that were fitted in "
                f"shape, unit or number of files. {_ADVICE}",
            )
        self._check_identity(*named, self._checked(found))
        return found

    @cached_property
    def wcs_hdu(self) -> Extension | None:
        """The best HDU for the data's WCS: the placeholder, unless it lacks distortion tables."""
        described = self.described
        if described is None or not self.absorbed.places:
            return None
        keywords, wanted = self._checked(described).keywords, self._of_data + self._of_parents
        if has_its_tables(described):
            # A minimal placeholder omits distortions, so look at the data, but not at their parent.
            is_whole = is_distorted(keywords) or is_made_by_us(self._keywords)
            wanted = wanted[:1] if _is_placeholder(described) and not is_whole else []
        for named in wanted:
            with suppress(SolarnetError):
                original = self._checked(self._real(*named))
                is_alike = named in self._of_data or not contradiction(keywords, original.keywords)
                if is_alike and has_its_tables(original):
                    return original
        return described

    def _inherited_from(self, named: Named) -> Iterator[Keywords]:
        own, is_data = self._keywords, named[1] in [item[1] for item in self._of_data]
        for hdu in self._headers_of(*named):
            left_out = [PROVENANCE] * is_written_by_us(own)
            if not is_data and hdu is not self.described:  # a parent has other noise
                left_out.append("SIGMADAT")
            if not is_data:
                left_out.append(_GEOMETRY)
            is_one_of_many = self._has_several_parents and not is_data
            if "DATE-BEG" in own and (is_one_of_many or has_other_start(own, hdu.keywords)):
                left_out.append(_DATES)
                # The observer's position at that other time must not override the result's.
                left_out += [POSITIONS] * any(re.fullmatch(POSITIONS, key) for key in own)
            yield inheritable(hdu.keywords, *left_out)

    @cached_property
    def _ancestors(self) -> dict[Reference, list[Keywords]]:
        named = {item[1]: item for item in self._of_parents + self._of_data}
        return {reference: list(self._inherited_from(item)) for reference, item in named.items()}

    @cached_property
    def inherited(self) -> Keywords:
        """The result's keywords, and those of its parents that are not about axes or pixels."""
        parents = [keywords for found in self._ancestors.values() for keywords in found]
        return Keywords(self._keywords.header, self._keywords.where, parents)

    @property
    def for_coordinates(self) -> Keywords:
        """Like `inherited`, but the data's dates and observer outrank those of their parents."""
        first = [keywords for named in self._of_data for keywords in self._ancestors[named[1]]]
        own = self._keywords
        return Keywords(own.header, own.where, [*first, *self.inherited.parents])

    @property
    def absorbs_several(self) -> bool:
        return count_absorbed(self._keywords) > 1

    @cached_property
    def absorbed(self) -> Absorbed:
        data = None if self.described is None else self.described.keywords
        return absorbed(self._keywords, self._grid, data)

    @property
    def axis(self) -> int | None:
        """The one fitted pixel axis of the data, from 0 in FITS order."""
        return None if self.absorbs_several else next(iter(self.absorbed.axes), None)

    @property
    def mismatch(self) -> str:
        """Why the result cannot be a fit of what DATAEXT names, or '' if it can."""
        described = self.described
        return mismatch(described.keywords, self._grid, self.absorbed.axes) if described else ""

    def _checked(self, extension: Extension) -> Extension:
        if cause := mismatch(extension.keywords, self._grid, self.absorbed.axes):
            raise self._keywords.error("DATAEXT", cause)
        return extension

    @cached_property
    def x_unit(self) -> u.UnitBase | None:
        with suppress(SolarnetError):  # evaluating reports the error; parameters can still be read
            if self.absorbed.coordinate is not None:
                return self.absorbed.coordinate.unit
        return self._keywords.unit("XUNIT1")

    @cached_property
    def y_unit(self) -> u.UnitBase | None:
        return self.described.keywords.unit("BUNIT") if self.described else None

    def plan(self, absorbed: bool) -> Plan:
        """Return the data's transform, with warnings about the absorbed axis or the others."""
        extension = self.wcs_hdu
        if extension is None:
            raise self._keywords.error(
                "DATAEXT", "neither the data nor a placeholder with their WCS is at hand; pass x"
            )
        # A minimal placeholder leaves the dates and the observer to the result.
        inherited = [inheritable(self._keywords)]
        keywords = Keywords(extension.keywords.flattened(), extension.where, inherited)
        description = Description(keywords, extension.source, lenient=not absorbed)
        places = self.absorbed.places
        for caveat in () if absorbed else description.caveats:
            warn(caveat)
        declared = declared_distortions(extension.keywords, description.count)
        matters = any((item.coordinate in places) == absorbed for item in declared)
        tables = read_distortions(
            description, extension.source, complain=matters, advice=_ADVICE_ON_TABLES
        )
        return Plan(description, tables)

    def coordinates(self) -> np.ndarray:
        """Return the fitted coordinate of each pixel, with length 1 on axes that it ignores."""
        values = self.plan(absorbed=True).values_of(self.absorbed.places[0])
        count = len(self._grid.shape) + 1
        return values.reshape(((1,) * count + values.shape)[-count:])
