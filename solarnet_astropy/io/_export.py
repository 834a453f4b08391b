"""Writing a whole file, or some of its windows, for sharing."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from astropy.io import fits

from .._instruments import instrument_of
from .._reporting import warn
from .._typing import FileLike, PathLike
from ..exceptions import SolarnetError
from ..hdu import Extension, HduData, Held, OnDisk, Record, Source, as_path, copy_hdu, is_mapped
from ..hdu import is_path, names_asdf, needed_by, protect_origin, protect_references, rebased
from ..hdu import remove_cards, write_asdf, write_fits
from ..levelp import LevelP, has_edits
from ..observation import Observation, content_of
from ..observation.meta import is_meta, stitched
from ..observation.noise import sigma_images
from ..observation.operations import in_its_file, records_apart, spare_files_of, unrelated
from ._file import SolarnetFile, contents_of, open
from ._file_contents import FileContents, observations_in

_SMALL = 2**20


def _spooled(extension: Extension, folder: Path) -> HduData:
    """Return an HDU's data. A large decoded image goes to a temporary file, to save memory."""
    fresh = Extension(extension.source, extension.index, extension.header, extension.load)
    data = (fresh if isinstance(extension.load, OnDisk) else extension).data
    if data is None or data.nbytes < _SMALL or is_mapped(data):
        return data
    path = folder / f"{extension.index}.npy"
    np.save(path, data)
    return np.asarray(np.load(path, mmap_mode="r"))  # asdf would store each view of a memmap anew


def _chosen(
    contents: FileContents, windows: Iterable[int | str] | int | str | None
) -> list[Extension]:
    """Return the HDUs of some windows, and all the HDUs that they refer to."""
    if len(contents.sources) > 1:
        raise SolarnetError(f"{contents.label}: it holds separate results; write each on its own")
    keys = [windows] if isinstance(windows, int | str) else windows
    wanted = list(contents.listed) if keys is None else [contents.find(key) for key in keys]
    if len(wanted) == 1 and is_meta(wanted[0]) and wanted[0] in contents.observations:
        return [*stitched(wanted[0]).source.extensions, *contents.regions]
    for meta in filter(is_meta, wanted):
        remedy = "export it alone" if meta in contents.observations else "use LevelP.write"
        warn(f"{meta.where}: its parts stay in their files; {remedy} to include them")
    if keys is None:
        return contents.sources[0].extensions
    wanted += [other for hdu in wanted for other in instrument_of(hdu.keywords).companions(hdu)]
    if any("SIGMADAT" in hdu.keywords for hdu in wanted):  # a variable SIGMADAT may name any image
        wanted += sigma_images(contents.sources[0])
    return sorted({*wanted, *needed_by(*wanted), *contents.regions}, key=lambda hdu: hdu.index)


def _file_of(source: FileLike | SolarnetFile | Observation, name: str) -> SolarnetFile:
    """Return what is to be exported, with whatever its user has edited."""
    if isinstance(source, Observation):
        content = content_of(source)
        return SolarnetFile(
            [Source(records_apart(content, name), content.source.label, content.source.path)]
        )
    if not isinstance(source, SolarnetFile):
        return open(source)
    for result in filter(has_edits, source._results.values()):  # noqa: SLF001
        warn(f"{result.name}: it is exported without its edits; its own write method keeps them")
    as_read, *others = contents_of(source).sources
    whole = as_read
    for place, observation in enumerate(source.observations[: len(observations_in(whole))]):
        hdus, old = whole.extensions, observations_in(whole)[place]
        content = content_of(observation, unrelated(hdus, old))
        if content.is_derived:
            whole = Source(in_its_file(content, hdus, old), whole.label, whole.path)
    return source if whole is as_read else SolarnetFile([whole, *others])


def _records(extensions: Sequence[Extension], folder: Path, scratch: Path) -> list[Record]:
    """Return the HDUs as they must be in a file of their own, in another folder."""
    records: list[Record] = []
    for extension in extensions:
        header = extension.header
        if extension.keywords.parents and extensions[0].index:  # the primary HDU is not exported
            header = extension.keywords.flattened()
            remove_cards(header, "INHERIT")
        header = rebased(header, extension.source, folder)
        load = extension.load if extension.is_table else Held(_spooled(extension, scratch))
        records.append((header, load))
    return records


def export(
    source: FileLike | SolarnetFile | Observation | LevelP,
    destination: PathLike,
    *,
    windows: Iterable[int | str] | int | str | None = None,
    overwrite: bool = False,
    compression: str | None = None,
) -> None:
    """Write a file to ASDF, or back to FITS, with all that its windows need.

    The ASDF file holds each window's data, header, gwcs, variable keywords and pixel lists, and
    any regions and Level P results. `open` reads it. Only one window is in memory at a time.

    Parameters
    ----------
    source : path, binary file, astropy.io.fits.HDUList, SolarnetFile, Observation or LevelP
        What to export, with any edits of its observations. A result is written by `LevelP.write`.
    destination : path
        ASDF if its name ends in ``.asdf``, otherwise FITS.
    windows : sequence of int or str, optional
        The observations and results to write. By default the whole file.
    overwrite : bool, optional
        Whether to replace an existing file, other than one that the output depends on.
    compression : {None, "zlib", "bzp2", "lz4"}, optional
        For ASDF.
    """
    if not is_path(destination):
        raise TypeError(f"the destination must be a path, not {type(destination).__name__}")
    if isinstance(source, LevelP):
        if windows is not None:
            raise SolarnetError("windows= selects from a file; a result is written whole")
        source.write(destination, overwrite, compression=compression)
        return
    path = as_path(destination).absolute()
    contents = contents_of(_file_of(source, path.name))
    extensions = _chosen(contents, windows)
    if isinstance(source, Observation):
        spare_files_of(content_of(source), destination)
    elif windows is not None:
        protect_origin(destination, contents.sources[0], "selection")
    protect_references(destination, contents.extensions)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        records = _records(extensions, path.parent, Path(scratch))
        if names_asdf(path):
            copy = SolarnetFile([Source(records, contents.label, path)])
            write_asdf({"solarnet": copy}, destination, overwrite, compression)
        else:
            hdus = [fits.PrimaryHDU()] if extensions[0].is_table else []
            for hdu in Source(records, contents.label).extensions:
                hdus.append(copy_hdu(hdu.header, hdu.data, primary=not hdus))
            write_fits(hdus, destination, overwrite)
