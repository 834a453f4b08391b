"""Reading distortions from a header: CWDIS/DW, and CPDIS/DP and CQDIS/DQ as special cases."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np

from .._reporting import warn
from ..exceptions import SolarnetError
from ..hdu._extension import Extension
from ..hdu._keywords import Keywords
from ..hdu._records import record_runs
from ..hdu._source import Source
from ._description import Description
from ._distortion import Distortion, in_unit, sized_like, table_of, with_table
from ._graph import Program, inputs
from ._plan import correction_for

_FAMILIES = (("P", 1.0), ("Q", 3.0), ("W", None))
_OTHER_MECHANISMS = re.compile(r"[AB]_ORDER|D2IMDIS\d|D2IMFILE|AXISCORR")
_TABLE_WCS = re.compile(r"(CRPIX|CRVAL|CDELT|CTYPE|CROTA)\d+|(PC|CD)\d+_\d+")
_KNOWN_RECORD = re.compile(r"EXTVER|NAXES|ASSOCIATE|APPLY|(AXIS|OFFSET|SCALE)\.\d+|CW(ERR|DIS).*")


@dataclass(frozen=True)
class Declared:
    """One run of records."""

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

    def table(self, source: Source | None) -> Extension | None:
        """Return the extension with the table, unless it or its data are absent."""
        found = source.named("WCSDVARR", self.records.get("EXTVER", 1)) if source else None
        return found if found and found.keywords.integer("NAXIS", 0) != 0 else None


def declared_distortions(keywords: Keywords, count: int, key: str = "") -> Iterator[Declared]:
    for name in keywords:
        if not key and _OTHER_MECHANISMS.fullmatch(name):
            raise keywords.error(name, "SIP and detector distortions are not supported")
    for letter, stage in _FAMILIES:
        for n in range(1, count + 1):
            keyword, type_keyword = f"D{letter}{n}{key}", f"C{letter}DIS{n}{key}"
            kind, runs = keywords.text(type_keyword), record_runs(keywords, keyword)
            if not kind and not runs:
                continue
            says_lookup = any("CWDIS.LOOKUP" in run or "EXTVER" in run for run in runs)
            if kind.upper() != "LOOKUP" and (kind or not says_lookup):
                raise keywords.error(
                    type_keyword, f"only 'Lookup' is supported, not {kind or 'Polynomial'!r}"
                )
            for run in runs or [{}]:
                if unknown := [field for field in run if not _KNOWN_RECORD.fullmatch(field)]:
                    raise keywords.error(keyword, f"the record {unknown[0]!r} is not supported")
                if stage:
                    run = run | {"ASSOCIATE": stage, "APPLY": stage}
                elif not {"ASSOCIATE", "APPLY"} <= run.keys():
                    raise keywords.error(keyword, "the ASSOCIATE or APPLY record is missing")
                if run.get("NAXES") != 0:
                    yield Declared(n - 1, keyword, f"C{letter}ERR{n}{key}", run)


def _table_axes(
    declared: Declared, table: np.ndarray, description: Description
) -> tuple[np.ndarray, list[int]]:
    records, keywords = declared.records, description.keywords
    count = records.get("NAXES", table.ndim)
    spare = table.shape[: max(table.ndim - int(count), 0)]
    if count not in range(1, description.count + 1) or any(length > 1 for length in spare):
        raise keywords.error(declared.keyword, f"NAXES is {count:g}, for a {table.ndim}-D table")
    count = int(count)
    table = table.reshape(((1,) * count + table.shape)[-count:])  # IDL drops trailing 1s
    axes = [declared.axis(j) for j in range(1, count + 1)]
    if any(axis not in range(1, description.count + 1) for axis in axes):
        raise keywords.error(
            declared.keyword, f"AXIS {axes} is not within 1 to {description.count}"
        )
    return table, [int(axis) - 1 for axis in axes]


def _selector(table: np.ndarray, records: dict[str, float]) -> int | None:
    """Return the dimension that is SST's switch, if there is one."""
    for j in range(table.ndim, 0, -1):
        # On an axis of length 1 the pair would do nothing, unless it is the switch.
        if {f"OFFSET.{j}", f"SCALE.{j}"} <= records.keys() and table.shape[-j] == 1:
            return j - 1
    return None


def _grid(table: np.ndarray, extension: Extension) -> Description | None:
    """Return the table's own WCS, if its header has one."""
    if not any(_TABLE_WCS.fullmatch(name) for name in extension.keywords):
        return None
    keywords = Keywords(sized_like(table, extension.header), extension.where)
    return Description(keywords, extension.source)


def _read(declared: Declared, extension: Extension, description: Description) -> Distortion:
    records = declared.records
    table, axes = _table_axes(declared, extension.image(), description)
    dimensions = range(1, len(axes) + 1)
    unit = extension.keywords.unit("BUNIT")
    distortion = Distortion(
        table if unit is None else u.Quantity(table, unit),
        declared.coordinate,
        axes,
        associate=records["ASSOCIATE"],
        apply=records["APPLY"],
        offset=[records.get(f"OFFSET.{j}", 0.0) for j in dimensions],
        scale=[records.get(f"SCALE.{j}", 1.0) for j in dimensions],
        name=f"{description.keywords.at(declared.keyword)} (WCSDVARR {extension.version:g})",
    )
    stored = replace(
        table_of(distortion),
        grid=_grid(table, extension),
        selector=_selector(table, records) if distortion.associate == 1 else None,
    )
    return with_table(distortion, stored)


def stage_unit(description: Description, distortion: Distortion) -> u.UnitBase:
    return description.axes[distortion.coordinate].unit if distortion.apply >= 4 else u.pix


def _check_length(distortion: Distortion, description: Description) -> None:
    """Refuse a table that has one element per pixel, but not as many as there are pixels."""
    if distortion.associate != 1 or description.lengths is None:
        return
    pixels = inputs(description.count)
    correction = correction_for(distortion)
    positions = Program(pixels, correction.positions(pixels))
    for j, (axis, length) in enumerate(zip(distortion.axes, correction.lengths, strict=True)):
        alone = np.flatnonzero(positions.dependencies[j]).tolist() == [axis]
        probes = np.linspace(0, max(length - 1, 1), 5)
        found = positions(*[probes + 1] * description.count)[j]
        per_pixel = alone and np.allclose(found, probes, rtol=0, atol=1e-6)
        if per_pixel and length not in (1, description.lengths[axis]):
            raise SolarnetError(
                f"{distortion.name or 'distortion'}: the table has {length} values along its "
                f"axis {j + 1}, but NAXIS{axis + 1} is {description.lengths[axis]}"
            )


def fitted(distortions: Sequence[Distortion], description: Description) -> list[Distortion]:
    """Check distortions against a WCS, and return them in its units."""
    result = []
    for distortion in distortions:
        if not isinstance(distortion, Distortion):
            raise TypeError(f"expected Distortion objects, not {type(distortion).__name__}")
        if not all(0 <= n < description.count for n in (distortion.coordinate, *distortion.axes)):
            raise SolarnetError(
                f"{description.keywords.where}: {distortion!r} names an axis that is not "
                f"within 0 to {description.count - 1}"
            )
        _check_length(distortion, description)
        result.append(in_unit(distortion, stage_unit(description, distortion)))
    return result


def read_distortions(
    description: Description, source: Source | None, *, complain: bool = True, advice: str = ""
) -> list[Distortion]:
    """Return the header's distortions, with one warning for all those whose tables are absent."""
    keywords = description.keywords
    found, errors = [], {}
    for declared in declared_distortions(keywords, description.count, description.key):
        if extension := declared.table(source):
            found.append(_read(declared, extension, description))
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
            f". {advice}"
        )
    return fitted(found, description)
