"""What SPICE's headers say of the study and of lost telemetry."""

import re
from dataclasses import dataclass

import numpy as np

from ..exceptions import SolarnetError
from ..hdu import Keywords
from ..observation.content import ObservationContent
from ..pixlist import kind_of
from ._file_names import SpiceFileName

_FLAG_BITS = {"NOSPECTR": 2, "CALMODE": 3, "DBLEXPNO": 4, "DBLEXP": 5, "DARKMAP": 6, "BLACKLEV": 7}
_OBS_ID = re.compile(
    r"(?P<instrument>\w{4})_(?P<plan>\w{4})_(?P<soop_type>\w{3})_(?P<soop_instance>\w{3})"
    r"_(?P<observation_type>\w{4})_(?P<observation_instance>\w{3})"
)


@dataclass(frozen=True)
class SpiceStudy:
    """The study that a window belongs to, decoded.

    Attributes
    ----------
    study_type, window_type : str
        ``STUDYTYP`` and ``WIN_TYPE``.
    spiobsid, rasterno : int or None
        The observation series, and the repetition within it.
    flags : dict
        The bits of ``STUDYFLG`` by their keywords, such as ``"DARKMAP"``.
    obs_ids : tuple of dict
        The fields of ``OBS_ID``, once for each observing programme that it names.
    file_name : SpiceFileName or None
        ``FILENAME``, if it follows the convention.
    """

    study_type: str
    window_type: str
    spiobsid: int | None
    rasterno: int | None
    flags: dict[str, bool]
    obs_ids: tuple[dict[str, str], ...]
    file_name: SpiceFileName | None


@dataclass(frozen=True)
class SpiceTelemetry:
    """What of a window's telemetry was lost. Only Level 1 files have the details.

    Attributes
    ----------
    complete : bool or None
        Whether the whole file's telemetry arrived (``COMPLETE``).
    percent_complete : float or None
        ``PCT_CMPL``.
    lost_packets, lost_bins : numpy.ndarray or None
        The indices of lost packets and FFT bins; `None` if some may be lost but are not listed.
    approximated, lost : numpy.ndarray or None
        Masks of the listed image planes, and in Level 1 also of the lost pixels, which are
        ``BLANK``. `None` if the data were removed, or if the header counts pixels that the
        file does not locate.
    """

    complete: bool | None
    percent_complete: float | None
    lost_packets: np.ndarray | None
    lost_bins: np.ndarray | None
    approximated: np.ndarray | None
    lost: np.ndarray | None


def file_name(keywords: Keywords) -> SpiceFileName | None:
    try:
        return SpiceFileName.parse(keywords.text("FILENAME"))
    except SolarnetError:
        return None


def read_study(keywords: Keywords) -> SpiceStudy:
    bits = keywords.integer("STUDYFLG", None)
    identifiers = (_OBS_ID.fullmatch(text.strip()) for text in keywords.text("OBS_ID").split(";"))
    return SpiceStudy(
        keywords.text("STUDYTYP"),
        keywords.text("WIN_TYPE"),
        keywords.integer("SPIOBSID", None),
        keywords.integer("RASTERNO", None),
        {} if bits is None else {name: bool(bits >> bit & 1) for name, bit in _FLAG_BITS.items()},
        tuple(match.groupdict() for match in identifiers if match),
        file_name(keywords),
    )


def read_telemetry(window: ObservationContent) -> SpiceTelemetry:
    keywords, lists, variables = window.keywords, window.pixel_lists, window.variables
    complete = keywords.text("COMPLETE").upper() == "C" if "COMPLETE" in keywords else None

    def indices(name: str) -> np.ndarray | None:
        if name in variables or name in variables.errors:
            return np.asarray(variables[name].values).ravel()
        return None if keywords.integer(name, not complete) else np.zeros(0, int)

    def planes(kind: str, *counts: str) -> np.ndarray | None:
        if keywords.shape is None or window.image_extension.data is None:
            return None
        mask = np.zeros(window.shape, bool)
        for name in (*lists, *lists.errors):
            if kind_of(name).startswith(kind):
                mask |= lists[name].to_mask().reshape(mask.shape)
        # The lists leave out uncompressed data, and segments of which nothing arrived.
        if kind == "lost" and keywords.text("LEVEL").upper() == "L1":
            mask |= np.asarray(window.mask(()))
        return mask if mask.any() or not any(keywords.number(key, 0) for key in counts) else None

    return SpiceTelemetry(
        complete,
        keywords.number("PCT_CMPL", None),
        indices("LOSTPKTS"),
        indices("LOSTBINS"),
        planes("approximated", "NAPRXPIX", "NAPRXPLN"),
        planes("lost", "NLOSTPIX", "NLOSTPLN"),
    )
