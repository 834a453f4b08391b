"""A whole file: its observations, results and regions."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

from astropy.io import fits

from .._instruments import content_in, observation_in
from .._reporting import require, warn
from ..exceptions import SolarnetError
from ..hdu._asdf import is_asdf, read_asdf
from ..hdu._extension import Extension
from ..hdu._names import NamedSequence
from ..hdu._source import Source, is_path, open_source
from ..levelp._loading import bundle, results_in
from ..levelp._result import LevelP, result_from
from ..levelp._stored import stored_of
from ..observation._observation import Observation
from ..region._region import Region
from ..region._table import is_region
from . import _summary
from ._contents import observations_in


def _named(items: Sequence[Any], hdus: Sequence[Extension], where: str, what: str) -> NamedSequence:
    return NamedSequence(items, [hdu.name for hdu in hdus], where, what)


class SolarnetFile:
    """The observations of a file and then its Level P results, by position or by name.

    `open` returns it. It holds no file open, so what comes from it can be used after the
    ``with`` block, for as long as the file is not changed.
    """

    def __init__(self, _sources: Sequence[Source], _chunks: Any = None) -> None:
        self._sources, self._chunks, self._label = _sources, _chunks, _sources[0].label
        self._observed = [hdu for source in _sources for hdu in observations_in(source)]
        self._fitted = [hdu for source in _sources for hdu in results_in(source)]
        hdus = self._observed + self._fitted
        self._hdus = _named(hdus, hdus, self._label, "observation or result")
        self._items: dict[Extension, Any] = {}

    def _item(self, hdu: Extension) -> Any:
        if hdu not in self._items:
            if hdu in self._fitted:
                item: Any = result_from(bundle([hdu]))
            else:
                item = observation_in(hdu, self._chunks)
            self._items.setdefault(hdu, item)
        return self._items[hdu]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the observations and results."""
        return self._hdus.names

    @property
    def observations(self) -> NamedSequence[Observation]:
        """The observations alone. Those of SPICE are `SpiceWindow` objects."""
        return _named(
            list(map(self._item, self._observed)), self._observed, self._label, "observation"
        )

    @property
    def results(self) -> NamedSequence[LevelP]:
        """The Level P results alone."""
        return _named(list(map(self._item, self._fitted)), self._fitted, self._label, "result")

    @cached_property
    def _region_hdus(self) -> list[Extension]:
        return [hdu for source in self._sources for hdu in source.extensions if is_region(hdu)]

    @cached_property
    def regions(self) -> NamedSequence[Region]:
        """The file's REGION tables."""
        regions = [Region.read(hdu.source, hdu.index) for hdu in self._region_hdus]
        return _named(regions, self._region_hdus, self._label, "region")

    def __len__(self) -> int:
        return len(self._hdus)

    def __iter__(self) -> Iterator[Any]:
        return map(self._item, self._hdus)

    def __contains__(self, name: object) -> bool:
        return name in self._hdus

    def _find(self, key: Any) -> Extension:
        if isinstance(key, tuple):
            return self._sources[0].find(key, self._hdus)
        if isinstance(key, str) and key not in self._hdus and f"{key} results" in self._hdus:
            key = f"{key} results"
        return self._hdus[key]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return list(map(self._item, self._hdus[key]))
        return self._item(self._find(key))

    def close(self) -> None:
        """Let go of the observations, and so of the memory that only this object held."""
        self._items = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _describe(self) -> dict[str, Any]:
        return {
            "file": self._label,
            "observations": [
                _summary.describe_observation(content_in(hdu)) for hdu in self._observed
            ],
            "results": list(map(_summary.describe_result, self._fitted)),
            "regions": [hdu.name for hdu in self._region_hdus],
        }

    def __repr__(self) -> str:
        return _summary.as_text(self._describe())

    def _repr_html_(self) -> str:
        return _summary.as_html(self._describe())


def open(source: Any, *, chunks: Any = None) -> SolarnetFile:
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
    if not len(file):
        raise SolarnetError(f"{file._label}: there is no observation or result")
    hdu = file._hdus[0]
    keywords = (
        hdu.keywords
        if "SPIOBSID" in hdu.keywords or hdu in file._observed
        else stored_of(file[0]).parent.inherited
    )
    series, raster = (
        int(keywords.required_number(key, "a sequence")) for key in ("SPIOBSID", "RASTERNO")
    )
    return series, raster, keywords.number("VERSION", 0.0)


def open_sequence(
    sources: Iterable[Any], window: int | str | None = None, *, chunks: Any = None
) -> tuple[Any, ...]:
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
    files = [open(source, chunks=chunks) for source in sources]
    numbered = sorted(
        zip(map(_raster_numbers, files), files, strict=True), key=lambda pair: pair[0]
    )
    series = sorted({numbers[0] for numbers, _ in numbered})
    if len(series) != 1:
        raise SolarnetError(
            f"SPIOBSID: a sequence needs files of one study, but there are {series}"
        )
    levels = sorted({file._hdus[0].keywords.text("LEVEL") for file in files})
    if len(levels) > 1:
        raise SolarnetError(f"LEVEL: a sequence needs files of one level, but there are {levels}")
    newest = {numbers[1]: file for numbers, file in numbered}
    if len(newest) < len(files):
        older = [file._label for file in files if file not in newest.values()]
        warn(f"RASTERNO: left out as another file has the same raster: {', '.join(older)}")
    return tuple(file if window is None else file[window] for file in newest.values())
