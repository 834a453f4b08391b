"""From a Level 2 file to its Level P file."""

import dataclasses
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..exceptions import SolarnetError, SolarnetWarning
from ..fitting._fit import fit
from ..fitting._lines import NoLinesError
from ..levelp._result import LevelP
from ..levelp._writing import write_results
from ..spice._naming import SpiceFileName
from ..spice._slit import is_spectral
from ..spice._study import file_name
from ._file import SolarnetFile, open


def plain_stem(path: Any) -> str:
    return re.sub(r"\.(fits?|fts|asdf)(\.\w+)?$", "", Path(path).name, flags=re.IGNORECASE)


def spice_name(path: Any, file: SolarnetFile) -> SpiceFileName | None:
    """Return the fields of a file's name, or of the name that it had before it was renamed."""
    try:
        return SpiceFileName.parse(path)
    except SolarnetError:
        hdus = (hdu for source in file._sources for hdu in source.extensions)
        return next(filter(None, (file_name(hdu.keywords) for hdu in hdus)), None)


def level3_name(path: Any) -> str:
    name = spice_name(path, open(path))
    return (
        f"{plain_stem(path)}_fit.fits"
        if name is None
        else str(dataclasses.replace(name, level="L3"))
    )


def fit_windows(
    file: SolarnetFile, windows: Sequence[Any] | None, **options: Any
) -> tuple[list[LevelP], list[str]]:
    """Return the results, and a note for each window that has no lines."""
    spectral = [item for item in file.observations if is_spectral(item._content.keywords)]
    results, notes = [], []
    for observation in spectral if windows is None else map(file.observations.__getitem__, windows):
        try:
            results.append(fit(observation, **options))
        except NoLinesError as error:
            notes.append(str(error).partition(";")[0])
    if not results:
        raise SolarnetError(
            f"{file._label}: nothing to fit: {'; '.join(notes) or 'no spectral window'}"
        )
    return results, notes


def fit_file(
    path: Any, target: Path, windows: Any, layout: str, overwrite: bool, **options: Any
) -> list[str]:
    results, notes = fit_windows(open(path), windows, **options)
    cards = {
        "FILENAME": target.name,
        "PARENT": Path(path).name,
        "LEVEL": "L3",
        "NWIN": len(results),
    }
    write_results(results, target, overwrite, layout, cards)
    return notes


def fit_file_quietly(*arguments: Any, **options: Any) -> list[str]:
    """On a worker, return the warnings with the notes, so that they reach the user."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SolarnetWarning)
        notes = fit_file(*arguments, **options)
    return notes + [str(item.message) for item in caught if item.category is SolarnetWarning]
