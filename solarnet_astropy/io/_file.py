"""A whole file: its observations, results and regions."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self, TypeAlias, TypeVar, overload

from astropy.io import fits

from .._instruments import observation_in
from .._reporting import require, warn
from .._threads import cached_property
from .._typing import FileLike
from ..exceptions import SolarnetError
from ..hdu import Extension, HduKey, NamedSequence, Source, is_asdf, is_path, open_source, read_asdf
from ..levelp import LevelP, result_from, stored_of
from ..levelp.storage import bundle
from ..observation import Observation
from ..observation.base import Chunks
from ..region import Region
from ..spice import SpiceWindow
from . import _summary
from ._file_contents import FileContents

# The class of a file's item is known only at run time. Type checkers and editors are told of the
# usual one, which has all the methods of an Observation; `Any` lets it be another, or a LevelP.
Item: TypeAlias = SpiceWindow | Any
T = TypeVar("T")


class SolarnetFile:
    """The observations of a file and then its Level P results, by position or by name.

    `open` returns it. It holds no file open, so what comes from it can be used after the
    ``with`` block, for as long as the file is not changed.
    """

    def __init__(self, _sources: Sequence[Source], _chunks: Chunks | None = None) -> None:
        self._contents, self._chunks = FileContents(_sources), _chunks
        # Each is made when first asked for, and then kept, with its user's edits.
        self._observations: dict[Extension, Observation] = {}
        self._results: dict[Extension, LevelP] = {}

    def _observation(self, hdu: Extension) -> Observation:
        if hdu not in self._observations:  # with setdefault, threads all get the same one
            self._observations.setdefault(hdu, observation_in(hdu, self._chunks))
        return self._observations[hdu]

    def _result(self, hdu: Extension) -> LevelP:
        if hdu not in self._results:
            self._results.setdefault(hdu, result_from(bundle([hdu])))
        return self._results[hdu]

    def _item(self, hdu: Extension) -> Item:
        return self._result(hdu) if hdu in self._contents.results else self._observation(hdu)

    def _named(
        self, read: Callable[[Extension], T], hdus: Sequence[Extension], what: str
    ) -> NamedSequence[T]:
        names = [hdu.name for hdu in hdus]
        return NamedSequence(list(map(read, hdus)), names, self._contents.label, what)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the observations and results."""
        return self._contents.listed.names

    @property
    def observations(self) -> NamedSequence[Item]:
        """The observations alone. Those of SPICE are `SpiceWindow` objects."""
        return self._named(self._observation, self._contents.observations, "observation")

    @property
    def results(self) -> NamedSequence[LevelP]:
        """The Level P results alone."""
        return self._named(self._result, self._contents.results, "result")

    @cached_property
    def regions(self) -> NamedSequence[Region]:
        """The file's REGION tables."""
        return self._named(
            lambda hdu: Region.read(hdu.source, hdu.index), self._contents.regions, "region"
        )

    def __len__(self) -> int:
        return len(self._contents.listed)

    def __iter__(self) -> Iterator[Item]:
        return map(self._item, self._contents.listed)

    def __contains__(self, name: object) -> bool:
        return name in self._contents.listed

    @overload
    def __getitem__(self, key: HduKey) -> Item: ...
    @overload
    def __getitem__(self, key: slice) -> list[Item]: ...
    def __getitem__(self, key: HduKey | slice) -> Item | list[Item]:
        if isinstance(key, slice):
            return list(map(self._item, self._contents.listed[key]))
        return self._item(self._contents.find(key))

    def close(self) -> None:
        """Let go of the observations, and so of the memory that only this object held."""
        self._observations, self._results = {}, {}
        for extension in self._contents.extensions:
            extension.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return _summary.as_text(_summary.describe_file(self._contents))

    def _repr_html_(self) -> str:
        return _summary.as_html(_summary.describe_file(self._contents))


def contents_of(file: SolarnetFile) -> FileContents:
    """Return a file's HDUs as they were read, without any edits of its observations."""
    return file._contents  # noqa: SLF001


def open(source: FileLike, *, chunks: Chunks | None = None) -> SolarnetFile:
    """Open a SPICE or other SOLARNET file. Only its headers are read.

    Parameters
    ----------
    source : path, binary file or astropy.io.fits.HDUList
        FITS, which may be compressed, or ASDF that this package wrote.
    chunks : str or tuple, optional
        Makes data, masks and uncertainties dask arrays with these chunks, such as ``"auto"``.

    Returns
    -------
    SolarnetFile

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> with sn.open(sn.sample.raster()) as file:
    ...     file["C III 977"]
    <SpiceWindow 'C III 977': shape (1, 32, 96, 48)>
    """
    if chunks is not None:
        require("dask.array", "dask")
    return SolarnetFile(read_asdf(source) if is_asdf(source) else [open_source(source)], chunks)


def _raster_numbers(file: SolarnetFile) -> tuple[int, int, float]:
    """Return SPIOBSID, RASTERNO and the file's version."""
    contents = contents_of(file)
    if not contents.listed:
        raise SolarnetError(f"{contents.label}: there is no observation or result")
    keywords = contents.listed[0].keywords
    if "SPIOBSID" not in keywords and isinstance(first := file[0], LevelP):  # it may inherit it
        keywords = stored_of(first).parent.inherited
    series, raster = (
        int(keywords.required_number(key, "a sequence")) for key in ("SPIOBSID", "RASTERNO")
    )
    return series, raster, keywords.number("VERSION", 0.0)


def _repetitions(files: Sequence[SolarnetFile]) -> list[SolarnetFile]:
    """Return the newest version of each raster, in order. They must be of one study and level."""
    numbered = sorted(
        zip(map(_raster_numbers, files), files, strict=True), key=lambda pair: pair[0]
    )
    series = sorted({numbers[0] for numbers, _ in numbered})
    if len(series) != 1:
        raise SolarnetError(
            f"SPIOBSID: a sequence needs files of one study, but there are {series}"
        )
    levels = sorted({contents_of(file).listed[0].keywords.text("LEVEL") for file in files})
    if len(levels) > 1:
        raise SolarnetError(f"LEVEL: a sequence needs files of one level, but there are {levels}")
    newest = list({numbers[1]: file for numbers, file in numbered}.values())
    if older := [contents_of(file).label for file in files if file not in newest]:
        warn(f"RASTERNO: left out as another file has the same raster: {', '.join(older)}")
    return newest


@overload
def open_sequence(
    sources: Iterable[FileLike], window: None = None, *, chunks: Chunks | None = None
) -> tuple[SolarnetFile, ...]: ...
@overload
def open_sequence(
    sources: Iterable[FileLike], window: int | str, *, chunks: Chunks | None = None
) -> tuple[Item, ...]: ...
def open_sequence(
    sources: Iterable[FileLike], window: int | str | None = None, *, chunks: Chunks | None = None
) -> tuple[SolarnetFile | Item, ...]:
    """Open the repetitions of one SPICE study, in the order of ``RASTERNO``.

    Parameters
    ----------
    sources : iterable
        Files with the same ``SPIOBSID``. Of several versions of a raster the newest is used.
    window : int or str, optional
        Return this window of each file, and not the files.
    chunks : str or tuple, optional
        As for `open`.

    Returns
    -------
    tuple of SolarnetFile or SpiceWindow
    """
    if is_path(sources) or isinstance(sources, fits.HDUList):
        raise TypeError("expected several files, such as sorted(folder.glob('*.fits'))")
    files = _repetitions([open(source, chunks=chunks) for source in sources])
    return tuple(file if window is None else file[window] for file in files)
