"""The checks behind the ``check`` command: whether a file's SOLARNET mechanisms are sound."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from string import ascii_uppercase

from .._instruments import content_in
from .._reporting import quiet
from ..exceptions import MissingNameError, SolarnetError
from ..hdu import OF_A_RESULT, Extension, find_placeholder, is_written_by_us, mean_date
from ..hdu import parse_reference, parse_reference_list, record_runs, reference_date, resolve
from ..hdu import to_number
from ..levelp.components import find_type
from ..levelp.storage import StoredResult, bundle, is_made_by_us, read_parameter
from ..observation import content_of
from ..observation.content import ObservationContent
from ..observation.noise import check_syntax
from ..region import Region
from ..transforms import Description, Plan, count_axes, declared_distortions, largest_corrections
from ..transforms import read_distortions
from ..wcs import observer
from ._file import SolarnetFile, contents_of
from ._file_contents import FileContents

Notes = Iterable[tuple[str, str]]  # each is a severity and a message


@dataclass(frozen=True)
class Finding:
    """An "error" is unreadable or wrong, a "warning" loses something, and a "note" is harmless."""

    severity: str
    hdu: int | None
    message: str


def _distortion_records(observation: ObservationContent) -> Notes:
    keywords, source = observation.keywords, observation.extension.source
    for declared in declared_distortions(keywords, count_axes(keywords, "")):
        where, version = keywords.at(declared.keyword), declared.records.get("EXTVER", 1)
        count = int(declared.records.get("NAXES", 1))
        for field in declared.records:
            if field.startswith("AXIS.") and int(field[5:]) > count:
                yield "note", f"{where}: the record {field} is beyond NAXES = {count}"
        if not declared.is_at_hand(source):
            cause = "has no data" if source.named("WCSDVARR", version) else "is missing"
            yield "error", f"{where}: CWDIS needs WCSDVARR with EXTVER {version:g}, which {cause}"
    for key in dict.fromkeys(key.split()[0] for key in keywords if re.match(r"DW\d+ ", key)):
        twin = "duplicate" if keywords.cards(key) and record_runs(keywords, key) else "old-style"
        yield "note", f"{keywords.at(key)}: there are {twin} HIERARCH or illegal cards"


def _coordinates(observation: ObservationContent) -> Notes:
    keywords, source = observation.keywords, observation.extension.source
    description = Description(keywords, source)
    yield from (("warning", caveat) for caveat in description.caveats)
    declared = list(declared_distortions(keywords, description.count))
    is_whole = all(item.is_at_hand(source) for item in declared)  # missing ones were reported
    plan = Plan(description, read_distortions(description, source, complain=is_whole))
    in_use = [item for item in declared if item.is_at_hand(source)]
    tables = list(zip(in_use, largest_corrections(plan), strict=True))
    for n in {table.coordinate for table in plan.distortions}:
        sizes = [size for item, size in tables if item.keyword == f"DW{n + 1}"]
        stated = keywords.number(f"CWERR{n + 1}", None)
        if sizes and stated is not None and not 0.99 * max(sizes) <= stated <= 1.01 * sum(sizes):
            severity = "warning" if stated < max(sizes) else "note"  # a bound may be generous
            where = keywords.at(f"CWERR{n + 1}")
            yield severity, f"{where}: {stated:g}, but the table reaches {max(sizes):g}"


def _frames(observation: ObservationContent) -> Notes:
    """Report a date or observer that cannot be read. One that is merely absent is no fault."""
    keywords = observation.keywords
    try:
        observer(keywords, mean_date(keywords))
        reference_date(keywords)
    except SolarnetError as error:
        yield "warning", str(error)


def _alternates(observation: ObservationContent) -> Notes:
    keywords = observation.keywords
    letters = {name[-1] for name in keywords if re.fullmatch(r"C(RVAL|TYPE)\d+[A-Z]", name)}
    for key in sorted(letters):
        try:
            description = Description(keywords, observation.extension.source, key)
            read_distortions(description, observation.extension.source)
            caveats = description.caveats
        except SolarnetError as error:
            caveats = [str(error)]
        yield from (("warning", caveat) for caveat in caveats)


def _short_columns(table: Extension, wanted: Sequence[str], count: int) -> list[str]:
    """Return the pixel-to-pixel columns whose TDIM has fewer axes than the data."""
    text, short = table.keywords.text, []
    for n, name in enumerate(table.column_names, 1):
        if name in wanted and text(f"WCSN{n}").startswith("PIXEL-TO-PIXEL"):
            is_text = "A" in text(f"TFORM{n}")  # whose first axis counts characters
            if text(f"TDIM{n}").count(",") + 1 - is_text < count:
                short.append(name)
    return short


def _variables(observation: ObservationContent) -> Notes:
    keywords, source = observation.keywords, observation.extension.source
    yield from (("error", error) for error in observation.variables.errors.values())
    count = count_axes(keywords, "")
    for reference in parse_reference_list(keywords.text("VAR_KEYS"), keywords.at("VAR_KEYS")):
        table = None if reference.path else source.named(reference.extension)
        if table and (short := _short_columns(table, reference.columns, count)):
            where = table.keywords.at("TDIMn")
            yield "note", f"{where}: fewer than {count} axes for {', '.join(short)}"


def _pixel_lists(observation: ObservationContent) -> Notes:
    keywords, lists = observation.keywords, observation.pixel_lists
    yield from (("error", error) for error in lists.errors.values())
    where = keywords.at("PIXLISTS")
    for reference in parse_reference_list(keywords.text("PIXLISTS"), where):
        if reference.extension in lists:
            present = [name.upper() for name in lists[reference.extension].attributes]
            for name in reference.columns:
                if name.upper() not in present:
                    yield "error", f"{where}: {reference.extension} has no {name!r}"


def _data(observation: ObservationContent) -> Notes:
    _ = observation.unit
    if observation.keywords.shape is None:
        yield "note", f"{observation.keywords.at('NAXIS')}: the image data were removed"
        check_syntax(observation.keywords)
    elif "SIGMADAT" in observation.keywords:
        _ = observation.sigma


def _references(extension: Extension) -> Notes:
    keywords = extension.keywords
    for key in keywords:
        if re.fullmatch(OF_A_RESULT, key) and key != "RESEXT" and key in keywords:
            reference = parse_reference(keywords.text(key))
            try:
                resolve(reference, extension.source, keywords.at(key))
            except SolarnetError as error:
                severity = "warning" if reference.path else "error"
                yield "note" if reference.is_virtual else severity, str(error)


def _formula(extension: Extension) -> Notes:
    check_syntax(extension.keywords)
    return ()


def _components(extension: Extension) -> Notes:
    absences: list[str] = []
    with quiet() as repairs:
        result = StoredResult(bundle([extension], copy=False, if_incomplete=absences.append))
    yield from (("error", repair) for repair in repairs)
    yield from (("note", absence) for absence in absences)  # a part of a split result is valid
    keywords = result.keywords
    for n, component in enumerate(result.specs(), 1):
        if find_type(component.type) is None:
            yield "note", f"{component.where}: {component.type!r} cannot be evaluated here"
        component.rules()
        for letter, parameter in zip(ascii_uppercase, component.parameters, strict=False):
            where = keywords.at(f"PUNIT{n}{letter}")
            with quiet():
                stated = read_parameter(keywords, f"{n}{letter}").unit
            if not keywords.cards(f"PUNIT{n}{letter}"):
                yield "warning", f"{where}: missing"
            elif stated is not None and stated != parameter.unit:
                actual = f"the {parameter.name} is in '{parameter.unit}'"
                yield "warning", f"{where}: '{stated}', but {actual}"
    _ = result.wcs
    try:
        _ = result.parent.data
    except MissingNameError:
        pass  # `_references` reports missing data
    except SolarnetError as error:
        if "DATAEXT" in keywords:
            yield "warning", str(error)


def _placeholder(extension: Extension) -> Notes:
    """Check that a result of ours still has its placeholder, and all the HDUs that this names."""
    keywords, source = extension.keywords, extension.source
    reference = parse_reference(keywords.text("DATAEXT"))
    if not (reference.path and is_made_by_us(keywords)):
        return
    if (placeholder := find_placeholder(reference, source)) is None:
        yield "error", f"{keywords.at('DATAEXT')}: the placeholder of the data is missing"
        return
    content = content_in(placeholder)
    for check in (_distortion_records, _variables, _pixel_lists):
        yield from (note for note in check(content) if note[0] == "error")


def _count_of_windows(contents: FileContents) -> Notes:
    """Compare NWIN with the file, as one that was cut between windows shows no other sign."""
    if not (windows := contents.results or contents.observations):
        return
    keywords, path = windows[0].keywords, contents.sources[0].path
    # A renamed file, or observations that we wrote, may be a deliberate selection of windows.
    is_original = path is not None and path.name.removesuffix(".gz") == keywords.text("FILENAME")
    is_whole = contents.results or not is_written_by_us(keywords)
    if is_original and is_whole and (count := to_number(keywords.get("NWIN"))) > len(windows):
        cause = f"the file has {len(windows)}; the other windows were left out or cut off"
        yield "warning", f"{keywords.at('NWIN')}: {count:g}, but {cause}"


def _region(extension: Extension) -> Notes:
    Region.read(extension.source, extension.index)
    return ()


def collect(check: Callable[[], Notes], hdu: int | None) -> list[Finding]:
    """Run one check, and add the warnings and the error that the package gave meanwhile."""
    notes = []
    with quiet() as caught:
        try:
            for note in check():
                notes.append(note)
        except SolarnetError as error:
            notes.append(("error", str(error)))
    notes += [("warning", message) for message in caught]
    return [Finding(severity, hdu, message) for severity, message in notes]


_OF_OBSERVATIONS = (
    _data,
    _distortion_records,
    _coordinates,
    _frames,
    _alternates,
    _variables,
    _pixel_lists,
)


def check_file(file: SolarnetFile) -> list[Finding]:
    contents = contents_of(file)
    tasks: list[tuple[Callable[[], Notes], int | None]] = [
        (partial(c, item), item.listed.index)
        for item in map(content_of, file.observations)
        for c in _OF_OBSERVATIONS
    ]
    tasks += [
        (partial(c, hdu), hdu.index)
        for hdu in contents.results
        for c in (_formula, _references, _placeholder, _components)
    ]
    tasks += [(partial(_region, hdu), hdu.index) for hdu in contents.regions]
    tasks.append((partial(_count_of_windows, contents), None))
    findings = [finding for task in tasks for finding in collect(*task)]
    return list({finding.message: finding for finding in findings}.values())
