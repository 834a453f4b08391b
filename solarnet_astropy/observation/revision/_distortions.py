"""Distortion tables as a file stores them, and making them from any coordinates."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import astropy.units as u
import numpy as np
from astropy.io import fits

from ... import _limits
from ...hdu import STRUCTURAL, Keywords, Source, card_name, header_of, image_hdu, remove_cards
from ...hdu import set_card, unit_text
from ...transforms import Description, Distortion, Plan, count_axes, declared_distortions
from ...transforms import layout_of, table_of
from ..content import ObservationContent
from ._revision import Revision, make_card

_NEGLIGIBLE = 1e-8  # pixels
_MOST_ELEMENTS = 2**26
_CARDS = r"(C[PQW]DIS|D[PQW])\d+{key}( .*)?"


@dataclass
class StoredTable:
    """One correction: its records, and its WCSDVARR unless the file lacks that."""

    coordinate: int
    records: dict[str, float]  # with AXIS.j for every dimension
    values: np.ndarray | None = None
    header: fits.Header = field(default_factory=fits.Header)
    family: str = "W"

    @property
    def is_polynomial(self) -> bool:
        """Whether the values are the coefficients of terms that the records describe."""
        return "NTERMS" in self.records

    @property
    def axes(self) -> list[int]:
        """The axis, from 0, that feeds each dimension; both in FITS order."""
        return [int(self.records[f"AXIS.{j + 1}"]) - 1 for j in range(int(self.records["NAXES"]))]

    def is_laid_out_as(self, other: "StoredTable") -> bool:
        """Tell whether two tables can be added element by element."""

        def layout(table: StoredTable) -> tuple[object, ...]:
            grid = Keywords(table.header)
            cards = {key: grid.get(key) for key in grid if re.match(r"BUNIT|(C[A-Z]+|PC)\d", key)}
            records = table.records | {"EXTVER": 0}
            return table.coordinate, table.family, np.asarray(table.values).shape, records, cards

        return layout(self) == layout(other)

    def copy(self) -> "StoredTable":
        return dataclasses.replace(self, records=dict(self.records), header=self.header.copy())


def wcs_keys(keywords: Keywords) -> list[str]:
    """Return the letter of each WCS, with nothing for the main one."""
    names = (name for name in keywords if re.fullmatch(r"C(TYPE|RVAL|RPIX|DELT)\d+[A-Z]", name))
    return ["", *sorted({name[-1] for name in names})]


def read_tables(content: ObservationContent, key: str = "") -> list[StoredTable]:
    return declared_tables(content.keywords, content.source, key)


def declared_tables(
    keywords: Keywords, source: Source, key: str, with_sip: bool = True
) -> list[StoredTable]:
    tables = []
    for declared in declared_distortions(keywords, count_axes(keywords, key), key, with_sip):
        extension = declared.table(source)
        values = None if extension is None else extension.image()
        count = int(declared.records.get("NAXES", 1 if values is None else values.ndim))
        records = {k: v for k, v in declared.records.items() if not k.startswith(("AXIS", "CW"))}
        records |= {"NAXES": count} | {f"AXIS.{j}": declared.axis(j) for j in range(1, count + 1)}
        table = StoredTable(declared.coordinate, records, family=declared.keyword[1])
        if extension is not None and values is not None:
            table.values = values.reshape(((1,) * count + values.shape)[-count:])
            table.header = extension.header.copy()
        elif declared.is_polynomial:
            table.values = declared.polynomial(keywords)[0]
            table.records = {k: v for k, v in records.items() if not k.endswith(".COEFF")}
        tables.append(table)
    return tables


def stored_form(distortion: Distortion) -> StoredTable:
    layout, values = layout_of(distortion), distortion.values
    records = {"ASSOCIATE": distortion.associate, "APPLY": distortion.apply}
    polynomial = table_of(distortion).polynomial
    records |= {"NAXES": len(distortion.axes)} | (polynomial.records() if polynomial else {})
    for j, axis in enumerate(distortion.axes):
        offset, scale = distortion.offset[j], distortion.scale[j]
        records[f"AXIS.{j + 1}"] = axis + 1
        # On a dimension of length 1, OFFSET and SCALE would select pixels, as in SST's files.
        if j == layout.selector or (
            (offset, scale) != (0, 1) and (polynomial or values.shape[-1 - j] > 1)
        ):
            records |= {f"OFFSET.{j + 1}": offset, f"SCALE.{j + 1}": scale}
    cards = layout.grid.flattened().cards if layout.grid else ()
    header = header_of([card for card in cards if not STRUCTURAL.fullmatch(card_name(card))])
    remove_cards(header, "BUNIT")
    if isinstance(values, u.Quantity) and not polynomial:
        set_card(header, "BUNIT", unit_text(values.unit))
    return StoredTable(distortion.coordinate, records, np.asarray(values), header)


def per_pixel_table(coordinate: int, values: np.ndarray, unit: u.UnitBase) -> StoredTable:
    """Return a correction of a world coordinate from an array that broadcasts against the data."""
    axes = [n for n, length in enumerate(values.shape[::-1]) if length > 1] or [0]
    table = values.reshape([values.shape[-1 - n] for n in axes[::-1]])
    return stored_form(Distortion(table << unit, coordinate, axes))


def _number_text(value: float) -> str:
    return (
        str(int(value))
        if abs(value) < 1e15 and float(value).is_integer()
        else repr(float(value)).upper()
    )


def record_cards(table: StoredTable, keyword: str) -> list[fits.Card]:
    first, last = ("EXTVER", "NAXES"), ("ASSOCIATE", "APPLY")  # APPLY closes a run
    records = dict(table.records)
    if table.is_polynomial and table.values is not None:
        records |= {f"TERM.{m}.COEFF": value for m, value in enumerate(table.values, 1)}
    between = sorted(name for name in records if name not in first + last)
    names = [*first, *between, *(last if table.family == "W" else ())]
    return [
        fits.Card.fromstring(f"{keyword:<8}= '{name}: {_number_text(records[name])}'")
        for name in names
        if name in records
    ]


def table_hdu(table: StoredTable, values: np.ndarray) -> fits.ImageHDU:
    header = table.header.copy()
    cards: dict[str, str | float] = {"EXTNAME": "WCSDVARR", "EXTVER": table.records["EXTVER"]}
    # Validators ask for all of a WCS, or none of it.
    defaults: dict[str, str | float] = {"CTYPE": "", "CRPIX": 0.0, "CRVAL": 0.0, "CDELT": 1.0}
    for j in range(1, values.ndim + 1):
        cards |= {f"{k}{j}": v for k, v in defaults.items() if f"{k}{j}" not in header}
    for key, value in cards.items():
        set_card(header, key, value)
    remove_cards(header, r"DATA[A-Z0-9]+")
    return image_hdu(np.array(values, np.result_type(values.dtype.newbyteorder("="), "f4")), header)


def write_tables(revision: Revision, tables: Mapping[str, Sequence[StoredTable]]) -> None:
    """Replace the distortions of each WCS that is named by its letter."""
    keys = wcs_keys(revision.keywords)
    if "A_ORDER" in revision.keywords:  # SIP serves every WCS, and is now written as records
        tables = {key: read_tables(revision.content, key) for key in keys} | dict(tables)
        revision.remove(r"[AB]P?_(ORDER|DMAX|\d+_\d+)")
        for name in (f"CTYPE{n}{key}" for n in (1, 2) for key in keys):
            revision.update({name: revision.keywords.text(name).removesuffix("-SIP")})
    others = [key for key in keys if key not in tables]
    kept = [t.records.get("EXTVER", 1) for k in others for t in read_tables(revision.content, k)]
    revision.drop(lambda hdu: hdu.name.upper() == "WCSDVARR" and hdu.version not in kept)
    # A missing table's EXTVER is not reused, or a new table would be taken for it.
    absent = [t.records.get("EXTVER", 1) for g in tables.values() for t in g if t.values is None]
    for key, group in tables.items():
        revision.remove(_CARDS.format(key=key))
        by_keyword: dict[tuple[str, str], list[StoredTable]] = {}
        for table in map(StoredTable.copy, group):
            if table.values is not None and not table.is_polynomial:
                table.records["EXTVER"] = revision.free_version("WCSDVARR", absent)
                revision.add_hdu(table_hdu(table, table.values))
            by_keyword.setdefault((table.family, f"{table.coordinate + 1}{key}"), []).append(table)
        errors = {f"C{family}ERR{number}" for family, number in by_keyword}
        stale = [k for k in revision.keywords if re.fullmatch(rf"C[PQW]ERR\d+{key}", k)]
        revision.remove("|".join(k for k in stale if k not in errors))
        for (family, number), runs in by_keyword.items():
            _declare(revision, family, number, runs)


def kind_of(runs: Sequence[StoredTable]) -> str:
    """Return the value of CWDISi, which all corrections of a coordinate share."""
    return "Polynomial" if all(run.is_polynomial for run in runs) else "Lookup"


def _declare(revision: Revision, family: str, number: str, runs: Sequence[StoredTable]) -> None:
    runs = sorted(runs, key=lambda run: run.records["APPLY"])  # as the standard requires
    revision.set_cards(f"C{family}DIS{number}", [make_card(f"C{family}DIS{number}", kind_of(runs))])
    keyword = f"D{family}{number}"
    revision.set_cards(keyword, [card for run in runs for card in record_cards(run, keyword)])
    sizes = [float(np.abs(run.values).max()) for run in runs if run.values is not None]
    # Coefficients do not tell a polynomial's size, and a table with NaN has none.
    if any(run.is_polynomial for run in runs) or not np.isfinite(sizes).all():
        revision.remove(f"C{family}ERR{number}")
    elif len(sizes) == len(runs):
        revision.set(f"C{family}ERR{number}", sum(sizes), "Largest distortion")


def pixel_grids(shape: Sequence[int], used: Iterable[bool], where: str) -> list[np.ndarray]:
    """Return sparse grids in FITS order, with only the first pixel along axes not in use."""
    lengths = [n if is_used else 1 for n, is_used in zip(shape[::-1], used, strict=True)][::-1]
    _limits.check_size(lengths, f"{where}, the table of coordinates", _MOST_ELEMENTS)
    return list(np.indices(lengths, sparse=True, dtype=float)[::-1])


def corrections(plain: Plan, wanted: Callable[[int], np.ndarray]) -> list[StoredTable]:
    """Return the tables that correct ``plain`` to the wanted coordinates at every pixel.

    ``wanted`` gives each coordinate as an array that broadcasts against the data.
    """
    description, tables = plain.description, []
    for place, axis in enumerate(description.axes):
        difference = wanted(place) - plain.values_of(place)
        if axis.kind == "longitude":
            turn = (360 * u.deg).to_value(axis.unit)
            difference -= turn * np.round(difference / turn)
        if not np.isfinite(difference).all():
            raise description.keywords.error(
                f"CTYPE{place + 1}", "the coordinates cannot be stored, as some pixels have none"
            )
        step = np.abs(axis.cdelt * description.matrix[place]).max()
        tolerance = _NEGLIGIBLE * step + 8 * np.spacing(abs(axis.crval))
        for n in range(difference.ndim):
            if np.ptp(difference, axis=n).max() <= tolerance:
                difference = difference.mean(axis=n, keepdims=True)
        if np.abs(difference).max() > tolerance:
            tables.append(per_pixel_table(place, difference, axis.unit))
    return tables


def matrix_kind(keywords: Keywords) -> str:
    kinds = {key[:2] for key in keywords if re.fullmatch(r"(PC|CD)\d+_\d+", key)}
    return "CD" if kinds == {"CD"} else "PC"


def matrix_cards(keywords: Keywords, matrix: np.ndarray) -> dict[str, float]:
    """Return the cards of a matrix, without those that are absent and would have their default."""
    kind = matrix_kind(keywords)
    return {
        f"{kind}{i + 1}_{j + 1}": float(matrix[i, j])
        for i, j in np.ndindex(matrix.shape)
        if matrix[i, j] != (kind == "PC" and i == j) or f"{kind}{i + 1}_{j + 1}" in keywords
    }


def _nearest_cards(plan: Plan) -> dict[str, float]:
    """Fit a plane to each coordinate's corrections, and add it to the keywords."""
    description, plain = plan.description, Plan(plan.description)
    matrix, cards = description.matrix.copy(), {}
    for place in {table.coordinate for table in plan.distortions}:
        axis = description.axes[place]
        if (
            (axis.algorithm and axis.kind not in ("longitude", "latitude"))
            or axis.algorithm == "TAB"
            or not axis.cdelt
        ):
            continue
        change = (plan.values_of(place) - plain.values_of(place)).T
        at_reference = change.mean()
        for j, length in enumerate(change.shape):
            if length > 1 and np.ptp(change, axis=j).any():
                along = np.moveaxis(change, j, 0).reshape(length, -1).mean(axis=1)
                slope = np.polyfit(np.arange(length), along, 1)[0]
                matrix[place, j] += slope / axis.cdelt
                at_reference += slope * (description.crpix[j] - (length + 1) / 2)
        cards[f"CRVAL{place + 1}"] = float(axis.crval + at_reference)
    return cards | matrix_cards(description.keywords, matrix)


def with_linear_part_in_keywords(
    content: ObservationContent, revision: Revision
) -> ObservationContent:
    """Move the linear part of the distortions into the WCS keywords, which all software reads."""
    header = content.keywords.flattened()
    revision.remove(r"CROTA\d+|PC0\d\d0\d\d")
    for key, value in _nearest_cards(content.plan).items():
        revision.set(key, value)
        set_card(header, key, value)
    plain = Plan(Description(Keywords(header, content.keywords.where), content.source))
    write_tables(revision, {"": corrections(plain, content.plan.values_of)})
    return revision.finish()


def with_own_pointing(
    content: ObservationContent, before: ObservationContent
) -> ObservationContent:
    """If an operation has left one raster of a stack, put its pointing into the keywords."""
    keywords = before.keywords
    steps = (keywords.text(key) for key in keywords if key.startswith("PRPROC"))
    if "solarnet_astropy.concatenate" not in steps or (axis := before.axis_of("time")) is None:
        return content
    is_single = content.shape[axis] == 1 < before.shape[axis]
    return with_linear_part_in_keywords(content, Revision(content)) if is_single else content
