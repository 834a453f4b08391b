"""Writing the results of a file's windows to one file, with only one in memory at a time."""

import io
from collections.abc import Iterable, Mapping
from pathlib import Path

from astropy.io import fits

from .._typing import CardValue
from ..hdu._writing import atomic_path, write_fits
from ._sharing import SharedFile
from ._stored import ResultFace
from ._writing import new_hdus

_EMPTY_PRIMARY = 2880  # bytes


def _set_count(path: Path, places: list[int]) -> None:
    with fits.open(path, mode="update") as hdul:
        for place in places:
            hdul[place].header["NWIN"] = len(places)
            hdul[place].add_checksum("HDU checksum", override_datasum=True)


def write_results(
    results: Iterable[ResultFace],
    target: Path,
    overwrite: bool,
    layout: str,
    cards: Mapping[str, CardValue],
) -> None:
    """What the results share is written once. NWIN is corrected if fewer come than it says."""
    written, places = SharedFile(), []
    with atomic_path(target, overwrite) as draft:
        with draft.open("wb") as file:
            for result in results:
                places.append(len(written))
                is_first, buffer = len(places) == 1, io.BytesIO()
                hdus = written.add(new_hdus(result, target, layout, cards, is_first))
                write_fits(hdus if is_first else [fits.PrimaryHDU(), *hdus], buffer, False)
                file.write(buffer.getbuffer()[0 if is_first else _EMPTY_PRIMARY :])
                del result, hdus, buffer  # before the next is fitted
        if cards.get("NWIN", len(places)) != len(places):
            _set_count(draft, places)
