"""From a Level 2 file to its Level P file."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .._instruments import archive_name, instrument_of
from .._reporting import quiet
from .._typing import CardValue, PathLike
from ..exceptions import NoLinesError, SolarnetError
from ..fitting._fit import fit
from ..hdu._extension import Extension
from ..levelp._result import LevelP
from ..levelp._writing import write_results
from ..observation._instrument import ArchiveName
from ..transforms._axes import OLD_WAVE, SPECTRAL_TYPES, split_ctype
from ._file import SolarnetFile, contents_of, open

if TYPE_CHECKING:
    from distributed import Client

# By name or by position. None stands for all that may hold line profiles.
Windows = Sequence[int | str] | None


def plain_stem(path: PathLike) -> str:
    return re.sub(r"\.(fits?|fts|asdf)(\.\w+)?$", "", Path(path).name, flags=re.IGNORECASE)


def name_in_archive(path: PathLike, file: SolarnetFile) -> ArchiveName | None:
    """Decode a file's name, or the name that it had before it was renamed."""
    return archive_name(path, [hdu.keywords for hdu in contents_of(file).extensions])


def level3_name(path: PathLike) -> str:
    name = name_in_archive(path, open(path))
    return f"{plain_stem(path)}_fit.fits" if name is None else name.of_result()


def _spectral_windows(file: SolarnetFile) -> list[int]:
    return [n for n, hdu in enumerate(contents_of(file).observations) if _may_be_spectra(hdu)]


def _may_be_spectra(hdu: Extension) -> bool:
    keywords = hdu.keywords
    types = [keywords.text(key).upper() for key in keywords if re.fullmatch(r"CTYPE\d+", key)]
    has_wavelength = any(
        split_ctype(ctype)[0] in SPECTRAL_TYPES or ctype in OLD_WAVE for ctype in types
    )
    return has_wavelength and instrument_of(keywords).is_spectral(keywords)


def fit_windows(
    file: SolarnetFile,
    windows: Windows = None,
    *,
    jobs: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> tuple[list[LevelP], list[str]]:
    """Return the results, and a note for each window that has no lines."""
    observations, results, notes = file.observations, [], []
    for window in _spectral_windows(file) if windows is None else windows:
        try:
            results.append(fit(observations[window], jobs=jobs, client=client, progress=progress))
        except NoLinesError as error:
            notes.append(str(error).partition(";")[0])
    if not results:
        reason = "; ".join(notes) or "no spectral window"
        raise SolarnetError(f"{contents_of(file).label}: nothing to fit: {reason}")
    return results, notes


def fit_file(
    path: PathLike,
    target: Path,
    windows: Windows,
    layout: str,
    overwrite: bool,
    *,
    jobs: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> list[str]:
    """Write the fits of a file's windows to one file, and return the notes."""
    results, notes = fit_windows(open(path), windows, jobs=jobs, client=client, progress=progress)
    cards: dict[str, CardValue] = {
        "FILENAME": target.name,
        "PARENT": Path(path).name,
        "LEVEL": "L3",
        "NWIN": len(results),
    }
    write_results(results, target, overwrite, layout, cards)
    return notes


def fit_file_on_worker(
    path: PathLike, target: Path, windows: Windows, layout: str, overwrite: bool
) -> list[str]:
    """Fit on one thread, and return the warnings with the notes, so that they reach the user."""
    with quiet() as caught:
        notes = fit_file(path, target, windows, layout, overwrite, jobs=1)
    return notes + caught
