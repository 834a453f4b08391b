"""SPICE's file names (sections 4.1 and 4.2 of its Data Product Description)."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from .._reporting import slug
from .._typing import PathLike
from ..exceptions import SolarnetError

_FILE_NAME = re.compile(
    r"solo_(L\d[a-z]?)_spice-([nw])-(ras|sit|exp)(-db)?(-int)?_(\d{8}T\d{6})"
    r"_V(\d+)_(\d+)-(\d+)\.(fits(\.\w+)?|asdf)"
)


@dataclass(frozen=True)
class SpiceFileName:
    """The fields of a SPICE file's name. `str` puts them together again.

    Attributes
    ----------
    level : str
        ``"L1"``, ``"L2"`` or ``"L3"``.
    slit : str
        ``"n"`` for narrow, ``"w"`` for wide.
    study : str
        ``"ras"`` (raster), ``"sit"`` (sit-and-stare) or ``"exp"`` (single exposure).
    start : str
        When the study began, in UTC, as ``YYYYMMDDThhmmss``.
    version, spiobsid, rasterno : int
        The file's version, the observation series and the repetition within it.
    dumbbells, intensity_windows : bool
        Whether the file has windows of those types.
    """

    level: str
    slit: str
    study: str
    start: str
    version: int
    spiobsid: int
    rasterno: int
    dumbbells: bool = False
    intensity_windows: bool = False

    @classmethod
    def parse(cls, name: PathLike) -> Self:
        """Decode a name.

        Parameters
        ----------
        name : str or path
            The file.

        Returns
        -------
        SpiceFileName

        Examples
        --------
        >>> from solarnet_astropy import SpiceFileName
        >>> name = "solo_L2_spice-n-ras_20240810T121921_V22_268435639-000.fits"
        >>> SpiceFileName.parse(name).version
        22
        """
        match = _FILE_NAME.fullmatch(Path(name).name)
        if match is None:
            raise SolarnetError(f"{str(name)!r} does not follow SPICE's naming convention")
        level, slit, study, dumbbells, intensity, start = match.groups()[:6]
        version, spiobsid, rasterno = map(int, match.groups()[6:9])
        flags = bool(dumbbells), bool(intensity)
        return cls(level, slit, study, start, version, spiobsid, rasterno, *flags)

    def __str__(self) -> str:
        flags = "-db" * self.dumbbells + "-int" * self.intensity_windows
        return (
            f"solo_{self.level}_spice-{self.slit}-{self.study}{flags}_{self.start}"
            f"_V{self.version:02}_{self.spiobsid}-{self.rasterno:03}.fits"
        )


def quicklook_stem(
    name: SpiceFileName, line: str, product: str, window: int, number: int, last: int | None = None
) -> str:
    """Return the name, less its suffix, of an image or, given the last raster, of a movie."""
    rasters = f"{name.rasterno:03}" + ("" if last is None else f"-{last:03}")
    return (
        f"solo_L3_spice-ql-{slug(line)}-{product}-{name.slit}-{name.study}"
        f"{'-int' * name.intensity_windows}_{name.start}_V{name.version:02}_{name.spiobsid}"
        f"-{rasters}-{window:02}-{number:02}-{product}"
    )
