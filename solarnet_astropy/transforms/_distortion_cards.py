"""Reading distortions from a header: CWDIS/DW, and CPDIS/DP and CQDIS/DQ as special cases."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np

from .._reporting import warn
from ..exceptions import SolarnetError
from ..hdu import Extension, Keywords, Source, defined_image, record_runs, renumbered
from ._description import Description
from ._distortion import Distortion, sized_like, table_of, with_table
from ._distortion_checks import in_units_of, prepare_distortions
from ._polynomial import RECORD as POLYNOMIAL_RECORD
from ._polynomial import Polynomial, read_polynomial

_STAGES = {"P": 1.0, "Q": 3.0, "W": None}
_OTHER_MECHANISMS = re.compile(r"D2IMDIS\d|D2IMFILE|AXISCORR")
_TABLE_WCS = re.compile(r"(CRPIX|CRVAL|CDELT|CTYPE|CUNIT|CROTA)\d+|(PC|CD)\d+_\d+")
_KNOWN_RECORD = re.compile(r"EXTVER|NAXES|ASSOCIATE|APPLY|(AXIS|OFFSET|SCALE)\.\d+|CW(ERR|DIS).*")
Fault = tuple[int, float, SolarnetError]  # with the axis and the stage that it spoils


@dataclass(frozen=True)
class Declared:
    """A distortion as the header declares it: one run of DWi, DPj or DQi records."""

    coordinate: int
    keyword: str
    error_keyword: str
    records: dict[str, float]

    def axis(self, dimension: int) -> float:
        """Return the axis that feeds a dimension of the table; both count from 1."""
        named = [value for field, value in self.records.items() if field.startswith("AXIS.")]
        if self.records.get("NAXES", 1) == 1 == len(named):  # SPICE wrote AXIS.2 in DW2
            return named[0]
        return self.records.get(f"AXIS.{dimension}", dimension)

    @property
    def is_polynomial(self) -> bool:
        return "NTERMS" in self.records

    def polynomial(self, keywords: Keywords) -> tuple[np.ndarray, Polynomial]:
        """Return the coefficients of the terms, and the `Polynomial` that has their powers."""
        try:
            return read_polynomial(self.records)
        except ValueError as error:
            raise keywords.error(self.keyword, str(error)) from None

    def is_at_hand(self, source: Source | None) -> bool:
        return self.is_polynomial or self.table(source) is not None

    def table(self, source: Source | None) -> Extension | None:
        """Return the extension with the table, unless it or its data are absent."""
        if self.is_polynomial:
            return None
        found = source.named("WCSDVARR", self.records.get("EXTVER", 1)) if source else None
        return found if found and found.keywords.integer("NAXIS", 0) != 0 else None


def _sip(keywords: Keywords, count: int, key: str) -> Iterator[Declared]:
    """Express SIP keywords as the records of a polynomial in the pixel less CRPIX."""
    if "A_ORDER" not in keywords or (key and not keywords.text(f"CTYPE1{key}").endswith("-SIP")):
        return
    if count != 2 or "CPDIS1" in keywords or "CPDIS2" in keywords:
        raise keywords.error("A_ORDER", "SIP is supported for two axes and without CPDISj only")
    for n, letter in enumerate("AB"):
        matches = [re.fullmatch(rf"{letter}_(\d+)_(\d+)", name) for name in keywords]
        order = keywords.integer(f"{letter}_ORDER", 0)
        terms = [m for m in matches if m and int(m[1]) + int(m[2]) <= order]
        records: dict[str, float] = {"NAXES": 2, "NTERMS": len(terms), "ASSOCIATE": 2, "APPLY": 2}
        for m, term in enumerate(terms, 1):
            records[f"TERM.{m}.COEFF"] = keywords.number(term[0], 0.0)
            records |= {f"TERM.{m}.VAR.{j}": int(term[j]) for j in (1, 2)}
        if terms:
            yield Declared(n, f"DW{n + 1}{key}", f"{letter}_DMAX", records)


def _checked_run(
    run: dict[str, float], keywords: Keywords, keyword: str, type_keyword: str
) -> dict[str, float]:
    """Check a run's records. They tell its type, since all of a coordinate's runs share CWDISi."""
    kind = keywords.text(type_keyword)
    if kind.upper() not in ("", "LOOKUP", "POLYNOMIAL"):
        raise keywords.error(
            type_keyword, f"only 'Lookup' and 'Polynomial' are supported, not {kind!r}"
        )
    says_lookup = kind.upper() == "LOOKUP" or "CWDIS.LOOKUP" in run or "EXTVER" in run
    if "NTERMS" not in run and not says_lookup and run.get("NAXES") != 0:
        raise keywords.error(type_keyword, f"a 'Polynomial' needs the record NTERMS in {keyword}")
    for field, value in run.items():
        is_of_terms = "NTERMS" in run and POLYNOMIAL_RECORD.fullmatch(field)
        if not (_KNOWN_RECORD.fullmatch(field) or is_of_terms or (field, value) == ("DOCORR", 1)):
            raise keywords.error(keyword, f"the record {field!r} is not supported")
    return {"NAXES": 0} | run if "NTERMS" in run else run


def _of_coordinate(keywords: Keywords, family: str, n: int, key: str) -> Iterator[Declared]:
    keyword, type_keyword = f"D{family}{n + 1}{key}", f"C{family}DIS{n + 1}{key}"
    for run in record_runs(keywords, keyword) or [{}] * (type_keyword in keywords):
        run = _checked_run(run, keywords, keyword, type_keyword)
        if stage := _STAGES[family]:
            run = run | {"ASSOCIATE": stage, "APPLY": stage}
        elif not {"ASSOCIATE", "APPLY"} <= run.keys():
            raise keywords.error(keyword, "the ASSOCIATE or APPLY record is missing")
        if run.get("NAXES") != 0:
            yield Declared(n, keyword, f"C{family}ERR{n + 1}{key}", run)


def declared_distortions(
    keywords: Keywords,
    count: int,
    key: str = "",
    with_sip: bool = True,
    faults: list[Fault] | None = None,
) -> Iterator[Declared]:
    """Yield the header's distortions. With ``faults``, errors are put there and not raised."""
    for name in keywords:
        if not key and _OTHER_MECHANISMS.fullmatch(name):
            raise keywords.error(name, "detector distortions are not supported")
    yield from _sip(keywords, count, key) if with_sip else ()
    for family, n in itertools.product(_STAGES, range(count)):
        try:
            yield from _of_coordinate(keywords, family, n, key)
        except SolarnetError as error:
            if faults is None:
                raise
            faults.append((n, _STAGES[family] or 1, error))


def _table(declared: Declared, extension: Extension, description: Description) -> np.ndarray:
    """Return the table with NAXES dimensions; IDL drops trailing axes of length 1."""
    table, keywords = defined_image(extension), description.keywords
    count = declared.records.get("NAXES", table.ndim)
    spare = table.shape[: max(table.ndim - int(count), 0)]
    if count not in range(1, description.count + 1) or any(length > 1 for length in spare):
        raise keywords.error(declared.keyword, f"NAXES is {count:g}, for a {table.ndim}-D table")
    return table.reshape(((1,) * int(count) + table.shape)[-int(count) :])


def _selector(table: np.ndarray, records: dict[str, float]) -> int | None:
    """Return the dimension that is SST's switch, if there is one."""
    for j in range(table.ndim, 0, -1):
        # On an axis of length 1 the pair would do nothing, unless it is the switch.
        if {f"OFFSET.{j}", f"SCALE.{j}"} <= records.keys() and table.shape[-j] == 1:
            return j - 1
    return None


def _grid(table: np.ndarray, extension: Extension) -> Description | None:
    """Return the table's own WCS, if its header has one."""
    for declared in declared_distortions(extension.keywords, table.ndim):
        if declared.keyword in extension.header or "A_ORDER" in extension.header:  # not inherited
            raise extension.keywords.error(declared.keyword, "a distorted table is not supported")
    if not any(_TABLE_WCS.fullmatch(name) for name in extension.keywords):
        return None
    keywords = Keywords(
        sized_like(table, extension.header), extension.where, extension.keywords.parents
    )
    grid = Description(keywords, extension.source).without_caveats()
    if grid.count > table.ndim and not grid.matrix[: table.ndim, table.ndim :].any():
        own = {n: n for n in range(1, table.ndim + 1)}  # further coordinates are mere labels
        keywords = Keywords(renumbered(keywords.header, own), keywords.where, keywords.parents)
        return Description(keywords, extension.source).without_caveats()
    return grid


def _read(declared: Declared, source: Source | None, description: Description) -> Distortion:
    """Return the table or the polynomial that a run of records declares."""
    keywords, records = description.keywords, declared.records
    name, unit, powers = keywords.at(declared.keyword), None, None
    if extension := declared.table(source):
        values = _table(declared, extension, description)
        count, unit = values.ndim, extension.keywords.unit("BUNIT")
        name += f" (WCSDVARR {extension.version:g})"
    else:
        values, polynomial = declared.polynomial(keywords)
        count = int(records["NAXES"])
        powers = np.array(polynomial.powers)[:, :count]
    dimensions = range(1, count + 1)
    axes = [declared.axis(j) for j in dimensions]
    if any(axis not in range(1, description.count + 1) for axis in axes):
        cause = f"AXIS {axes} is not within 1 to {description.count}"
        raise keywords.error(declared.keyword, cause)
    distortion = Distortion(
        values if unit is None else u.Quantity(values, unit),
        declared.coordinate,
        [int(axis) - 1 for axis in axes],
        associate=records["ASSOCIATE"],
        apply=records["APPLY"],
        offset=[records.get(f"OFFSET.{j}", 0.0) for j in dimensions],
        scale=[records.get(f"SCALE.{j}", 1.0) for j in dimensions],
        name=name,
        powers=powers,
    )
    stored = table_of(distortion)
    if extension is None:
        return with_table(distortion, replace(stored, polynomial=polynomial))
    selector = _selector(values, records) if distortion.associate == 1 else None
    return with_table(distortion, replace(stored, grid=_grid(values, extension), selector=selector))


def read_distortions(
    description: Description, source: Source | None, *, complain: bool = True, advice: str = ""
) -> list[Distortion]:
    """Return the header's distortions, with one warning for all those whose tables are absent.

    In a lenient description, coordinates whose distortions cannot be used become NaN.
    """
    keywords = description.keywords
    found, errors = [], {}
    faults: list[Fault] = []
    count, key = description.count, description.key
    for declared in declared_distortions(keywords, count, key, faults=faults):
        if declared.is_at_hand(source):
            try:
                found.append(in_units_of(_read(declared, source, description), description))
            except SolarnetError as error:
                faults.append((declared.coordinate, declared.records["APPLY"], error))
        else:
            unit = description.axes[declared.coordinate].unit
            unit = unit if declared.records["APPLY"] >= 4 else u.pix
            size = keywords.text(declared.error_keyword)
            errors[declared.error_keyword] = f"= {size} {unit}" if size else "is not given"
    if errors and complain:
        cause = "no file was given" if source is None else "the file lacks them or their data"
        warn(
            f"{keywords.where}: the header declares WCSDVARR distortion tables, but {cause}, so "
            f"the coordinates are uncorrected ({', '.join(f'{k} {v}' for k, v in errors.items())})"
            f". {advice}".rstrip()
        )
    # A table that is too short stays an error, since cutting the data could make it seem to fit.
    found = prepare_distortions(found, description, complain)
    for coordinate, stage, fault in faults:
        if stage < 5 and any(item.associate > stage for item in found):
            raise fault  # other distortions depend on the value that it should have corrected
        description.lose(coordinate, stage, fault)
    return found
