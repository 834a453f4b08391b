"""From a Level 2 file to its Level P file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import astropy.units as u
import numpy as np

from .._instruments import archive_name, instrument_of
from .._reporting import quiet
from .._threads import cached_property
from .._typing import CardValue, PathLike
from ..exceptions import NoLinesError, SolarnetError
from ..fitting import SKEW_UNIT, find_skew, fit
from ..hdu import Extension
from ..imaging import sky_axes
from ..levelp import LevelP, write_results
from ..observation import Observation, content_of
from ..observation.base import ArchiveName
from ..transforms import OLD_WAVE, SPECTRAL_TYPES, split_ctype
from ._file import SolarnetFile, contents_of, open

if TYPE_CHECKING:
    from distributed import Client


def plain_stem(path: PathLike) -> str:
    return re.sub(r"\.(fits?|fts|asdf)(\.\w+)?$", "", Path(path).name, flags=re.IGNORECASE)


def name_in_archive(path: PathLike, file: SolarnetFile) -> ArchiveName | None:
    """Decode a file's name, or the name that it had before it was renamed."""
    return archive_name(path, [hdu.keywords for hdu in contents_of(file).extensions])


def level3_name(path: PathLike) -> str:
    name = name_in_archive(path, open(path))
    return f"{plain_stem(path)}_fit.fits" if name is None else name.of_result()


def _may_be_spectra(hdu: Extension) -> bool:
    keywords = hdu.keywords
    types = [keywords.text(key).upper() for key in keywords if re.fullmatch(r"CTYPE\d+", key)]
    has_wavelength = any(
        split_ctype(ctype)[0] in SPECTRAL_TYPES or ctype in OLD_WAVE for ctype in types
    )
    return has_wavelength and instrument_of(keywords).is_spectral(keywords)


@dataclass(frozen=True)
class FileFitOptions:
    """Which windows of a file are fitted, and what is done to each, and how they are written."""

    # By name or by position. None stands for all that may hold line profiles.
    windows: Sequence[int | str] | None = None
    despike: bool = False
    bins: tuple[int, ...] | None = None
    skew: tuple[float, float] | str | None = None  # in arcsec / nm, or "auto"
    detrend: Literal["plane", "medians"] | None = None
    layout: str = "solarnet"
    overwrite: bool = False

    def _bin_shape(self, window: Observation, bins: tuple[int, ...]) -> tuple[int, ...]:
        """One or two numbers are for the sky: along the slit, and then across it."""
        count = len(content_of(window).shape)
        if len(bins) == count and count > 2:
            return bins
        if len(bins) > 2:
            raise SolarnetError(f"--bin needs 1, 2 or {count} numbers for {window.name!r}")
        widths = dict(zip(sky_axes(content_of(window).plan)[::-1], bins, strict=False))
        return tuple(widths.get(axis, 1) for axis in reversed(range(count)))

    def prepared(self, window: Observation) -> Observation:
        window = window.despike() if self.despike else window
        return window if self.bins is None else window.rebin(self._bin_shape(window, self.bins))


@dataclass
class Fitting:
    """Fits a file's windows in turn. ``notes`` collects why a window or a step was skipped."""

    file: SolarnetFile
    options: FileFitOptions = field(default_factory=FileFitOptions)
    jobs: int | None = None
    client: "Client | None" = None
    progress: bool = False
    notes: list[str] = field(default_factory=list)
    _skews: dict[str, u.Quantity] = field(default_factory=dict)

    @cached_property
    def windows(self) -> list[Observation]:
        if self.options.windows is not None:
            return [self.file.observations[key] for key in self.options.windows]
        hdus = contents_of(self.file).observations
        windows = [self.file.observations[n] for n, hdu in enumerate(hdus) if _may_be_spectra(hdu)]
        return [window for window in windows if self._has_wavelengths(window)]

    def _has_wavelengths(self, window: Observation) -> bool:
        """One window whose wavelengths are unusable must not stop the others."""
        content = content_of(window)
        if content.axis_of("spectral") is None:
            self.notes.append(f"{content.keywords.where}: it has no usable wavelengths")
            return False
        return True

    def _skew(self, window: Observation) -> u.Quantity | None:
        """A detector's windows share their skew, so it is found in the brightest."""
        if self.options.skew != "auto":
            return None if self.options.skew is None else self.options.skew * SKEW_UNIT
        detector = _detector(window)
        if detector not in self._skews:
            brightest = max((w for w in self.windows if _detector(w) == detector), key=_brightness)
            self._skews[detector] = find_skew(self.options.prepared(brightest), jobs=self.jobs)
        return self._skews[detector]

    def _fitted(self, window: Observation) -> LevelP:
        result = fit(
            self.options.prepared(window),
            skew=self._skew(window),
            jobs=self.jobs,
            client=self.client,
            progress=self.progress,
        )
        try:
            return result if self.options.detrend is None else result.detrend(self.options.detrend)
        except SolarnetError as error:
            self.notes.append(f"not detrended: {error}")
            return result

    def results(self) -> Iterator[LevelP]:
        count = 0
        for window in self.windows:
            try:
                yield self._fitted(window)
                count += 1
            except NoLinesError as error:
                self.notes.append(str(error).partition(";")[0])
        if not count:
            reason = "; ".join(self.notes) or "no spectral window"
            raise SolarnetError(f"{contents_of(self.file).label}: nothing to fit: {reason}")


def _detector(window: Observation) -> str:
    return content_of(window).keywords.text("DETECTOR")


def _brightness(window: Observation) -> float:
    data = content_of(window).array.reshape(-1)
    sample = data[:: data.size // 50_000 | 1]
    return float(np.percentile(np.nan_to_num(sample), 95))


def fit_file(
    path: PathLike,
    target: Path,
    options: FileFitOptions,
    *,
    jobs: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> list[str]:
    """Write the fits of a file's windows to one file, and return the notes."""
    fitting = Fitting(open(path), options, jobs, client, progress)
    cards: dict[str, CardValue] = {
        "FILENAME": target.name,
        "PARENT": Path(path).name,
        "LEVEL": "L3",
        "NWIN": len(fitting.windows),
    }
    write_results(fitting.results(), target, options.overwrite, options.layout, cards)
    return fitting.notes


def fit_file_on_worker(path: PathLike, target: Path, options: FileFitOptions) -> list[str]:
    """Fit on one thread, and return the warnings with the notes, so that they reach the user."""
    with quiet() as caught:
        notes = fit_file(path, target, options, jobs=1)
    return notes + caught
