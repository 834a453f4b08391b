"""Simulated SPICE Level 2 files."""

from collections.abc import Sequence
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, Table
from astropy.time import Time
from numpy.typing import ArrayLike

from .. import units
from .._typing import CardValue
from ..exceptions import SolarnetError
from ..hdu._tables import table_hdu
from ..hdu._writing import declare_long_strings, set_card
from ..spice._naming import SpiceFileName
from ..spice._noise import SpiceNoise

_START = Time("2022-03-17T00:00:00")
_EXPOSURE, _CADENCE, _SLIT_SCALE, _STEP = 19.7, 20.0, 1.098, 4.0
_SPIOBSID = 100663900
# Name, wavelength (nm), typical peak and RADCAL of each window.
_WINDOWS = (
    ("O VI 1032", 103.19, 9.0, 260.0),
    ("C III 977", 97.70, 25.0, 220.0),
    ("Ne VIII 770", 77.04, 3.0, 420.0),
    ("N IV 765", 76.51, 4.0, 400.0),
    ("O IV 787", 78.77, 3.0, 440.0),
    ("Mg IX 706", 70.60, 2.0, 350.0),
    ("H Ly beta 1025", 102.57, 20.0, 255.0),
    ("N III 989", 98.98, 3.0, 230.0),
)


@dataclass
class _Study:
    lengths: tuple[int, int, int, int]
    roll: float
    number: int
    jitter: np.ndarray  # Solar X and Y for each exposure
    random: np.random.Generator

    @property
    def axis(self) -> int:
        return 3 if self.lengths[3] > 1 else 0

    @property
    def exposures(self) -> int:
        return self.lengths[self.axis]

    @property
    def start(self) -> Time:
        return _START + self.number * (self.exposures + 3) * _CADENCE * u.s

    def per_exposure(self, values: ArrayLike) -> np.ndarray:
        return np.reshape(values, (-1, 1, 1, 1) if self.axis else (1, 1, 1, -1))


def _general_cards(
    study: _Study, index: int, count: int
) -> dict[str, CardValue | tuple[CardValue, str]]:
    name, wavelength = _WINDOWS[index][:2]
    nx, ny, _, nt = study.lengths
    kind = "Sit-and-stare" if nt > 1 else "Raster" if nx > 1 else "Single Exposure"
    code = {"Sit-and-stare": "sit", "Raster": "ras", "Single Exposure": "exp"}[kind]
    middle, end = (study.start + f * study.exposures * _CADENCE * u.s for f in (0.5, 1))
    stamp = study.start.strftime("%Y%m%dT%H%M%S")
    first_row = max((1024 - ny) // 2 - 27, 0) + 1
    return {
        "EXTNAME": name,
        "FILENAME": str(SpiceFileName("L2", "n", code, stamp, 1, _SPIOBSID, study.number)),
        "ORIGIN": ("solarnet_astropy", "Simulated data"),
        "SOLARNET": 0.5,
        "OBS_HDU": 1,
        "OBSRVTRY": "Solar Orbiter",
        "INSTRUME": "SPICE",
        "DETECTOR": "LW" if wavelength > 90 else "SW",
        "LEVEL": "L2",
        "STUDYTYP": kind,
        "WIN_TYPE": "Narrow-slit Spectral",
        "OBS_ID": "SSPI_060A_000_000_oooo_111",
        "SPIOBSID": _SPIOBSID,
        "RASTERNO": study.number,
        "STUDYFLG": 0,
        "NWIN": count,
        "WINNO": index,
        "SLIT_WID": (4, "[arcsec] Slit width"),
        "DUMBBELL": 0,
        "XPOSURE": (_EXPOSURE, "[s] Exposure time"),
        "BTYPE": "Spectral Radiance",
        "BUNIT": "W/m2/sr/nm",
        **dict.fromkeys(("NBIN1", "NBIN2", "NBIN3", "NBIN4", "NBIN"), 1),
        "PXBEG2": first_row,
        "PXEND2": first_row + ny - 1,
        "COMPLETE": "C",
        "PCT_CMPL": 100.0,
        "TIMESYS": "UTC",
        **dict.fromkeys(("DATEREF", "DATE-BEG", "DATE-OBS"), study.start.isot),
        "DATE-AVG": middle.isot,
        "DATE-END": end.isot,
        "DSUN_OBS": (5.68e10, "[m] Distance from the Sun"),
        "HGLN_OBS": (26.0, "[deg] Heliographic longitude"),
        "HGLT_OBS": (-3.8, "[deg] Heliographic latitude"),
        "RSUN_REF": (6.957e8, "[m] Solar radius"),
        "PRSTEP1": "SIMULATION",
        "PRPROC1": "solarnet_astropy.sample",
        "PRPARA1": f'exposures = {study.exposures}, line = "{name}"',
    }


def _wcs_cards(study: _Study, wavelength: float) -> dict[str, CardValue]:
    nx, ny, nw, _ = study.lengths
    sine, cosine = np.sin(np.radians(study.roll)), np.cos(np.radians(study.roll))
    dispersion = 0.0096 if wavelength > 90 else 0.00975
    rows: tuple[tuple[CardValue, ...], ...] = (
        ("HPLN-TAN", "arcsec", -284.0, _STEP, (nx + 1) / 2),
        ("HPLT-TAN", "arcsec", 420.0, _SLIT_SCALE, (ny + 1) / 2),
        ("WAVE", "nm", wavelength, dispersion, (nw + 1) / 2),
        ("UTC", "s", _EXPOSURE / 2 + _CADENCE * (nx - 1) / 2, _CADENCE if study.axis else 1.0, 1.0),
    )
    names = ("CTYPE", "CUNIT", "CRVAL", "CDELT", "CRPIX")
    cards: dict[str, CardValue] = {
        f"{k}{n}": v for n, row in enumerate(rows, 1) for k, v in zip(names, row, strict=True)
    }
    return cards | {
        "PC1_1": cosine,
        "PC1_2": -sine * _SLIT_SCALE / _STEP,
        "PC2_1": sine * _STEP / _SLIT_SCALE,
        "PC2_2": cosine,
        "PC4_1": -_CADENCE if nx > 1 else 0.0,
        "CROTA": study.roll,
        "WAVEUNIT": -9,
        "WAVEREF": "vacuum",
        "WAVEMIN": wavelength - dispersion * nw / 2,
        "WAVEMAX": wavelength + dispersion * nw / 2,
    }


def _scene(study: _Study) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the relative brightness, velocity (km/s) and FWHM (nm) that each pixel sees."""
    nx, ny, _, nt = study.lengths
    angle = np.radians(study.roll)
    along = (np.arange(nx) - (nx - 1) / 2) * _STEP
    up = (np.arange(ny)[:, None] - (ny - 1) / 2) * _SLIT_SCALE
    x = along * np.cos(angle) - up * np.sin(angle) + study.per_exposure(study.jitter[0])
    y = along * np.sin(angle) + up * np.cos(angle) + study.per_exposure(study.jitter[1])
    phase = 0.4 * study.number + 0.15 * np.arange(nt).reshape(-1, 1, 1, 1)
    network = np.sin(x / 11 + np.sin(y / 17)) * np.sin(y / 9 + phase / 2)
    spot = np.exp(-((x - 25 - 8 * phase) ** 2 + (y + 10) ** 2) / 500)
    velocity = 12 * np.sin(x / 30 - phase) * np.cos(y / 22) - 30 * spot
    return 1 + 0.45 * network + 3 * spot, velocity, 0.075 + 0.004 * network + 0.015 * spot


def _window(
    study: _Study, index: int, count: int
) -> tuple[fits.PrimaryHDU | fits.ImageHDU, np.ndarray, Table]:
    name, centre, peak, radcal = _WINDOWS[index]
    header = fits.Header()
    for key, value in (_general_cards(study, index, count) | _wcs_cards(study, centre)).items():
        setting, comment = value if isinstance(value, tuple) else (value, "")
        set_card(header, key, setting, comment)
    offsets = (np.arange(study.lengths[2])[:, None, None] + 1 - header["CRPIX3"]) * header["CDELT3"]
    radcals = radcal * (1 + 0.2 * offsets)
    brightness, velocity, width = _scene(study)
    z = (offsets - centre * velocity / 299792.458) / (width / 2.354820045)
    signal = peak * (brightness * np.exp(-z * z / 2) + 0.05)
    sigma = SpiceNoise.for_detector(header["DETECTOR"]).sigma(signal, radcals, _EXPOSURE, 1)
    data = (signal + sigma * study.random.standard_normal(signal.shape)).astype(np.float32)
    brightest = np.unravel_index(np.argsort(signal, axis=None)[-6:], signal.shape)
    saturated = Table(
        {f"DIMENSION{n}": i + 1 for n, i in enumerate(brightest[::-1], 1)}, dtype=["f4"] * 4
    )
    saturated["ESTIMATED"] = data[brightest]
    saturated["SATPIX_CONTRIBUTION"] = np.array([0.1, 0.2, 0.4, 0.6, 0.9, 1], "f4")[
        -len(saturated) :
    ]
    saturated.meta["EXTNAME"] = f"SATPIXLIST[{name}]"
    data[brightest] = np.nan
    set_card(header, "RADCAL", radcal, "[DN/(W/m2/sr/nm)] Mean calibration factor")
    header["PIXLISTS"] = f"SATPIXLIST[{name}];ESTIMATED,SATPIX_CONTRIBUTION"
    hdu = fits.ImageHDU(data, header) if index else fits.PrimaryHDU(data, header)
    return hdu, radcals[np.newaxis], saturated


def _housekeeping(study: _Study) -> dict[str, tuple[np.ndarray, str]]:
    """Return the values and the unit's name of each per-exposure keyword."""
    count, random = study.exposures, study.random
    order = np.arange(count) if study.axis else np.arange(count)[::-1]  # the scan runs west to east
    starts = study.start + (order * _CADENCE + random.uniform(0, 0.2, count) * (order > 0)) * u.s
    segments = next(n for n in (4, 3, 2, 1) if count % n == 0)
    return {
        "MIRRPOS": ((40000 + (0 if study.axis else 9) * order).astype(np.uint16), "adu"),
        "T_GRAT": ((15 + 0.002 * order + random.normal(0, 0.01, count)).astype("f4"), "Celsius"),
        "V_MCPSW": ((893 + random.normal(0, 1, segments)).astype("f4"), "V"),
        "TIMAQUTC": (starts.isot, "UTC"),
    }


def _declare_variable_keywords(
    study: _Study, headers: Sequence[fits.Header], radcals: Sequence[np.ndarray]
) -> Table:
    """Add ``VAR_KEYS`` and representative values to each header; return the table they name."""
    housekeeping = _housekeeping(study)
    table = Table(
        {name: [study.per_exposure(values)] for name, (values, _) in housekeeping.items()}
    )
    for header, radcal in zip(headers, radcals, strict=True):
        column = f"RADCAL[{header['EXTNAME']}]"
        table[column] = Column([radcal], unit=u.DN / units.spectral_radiance)
        header["VAR_KEYS"] = f"VARIABLE_KEYWORDS;{','.join(housekeeping)},{column}"
        for name, (values, unit) in housekeeping.items():
            mean = str(values[study.exposures // 2]) if unit == "UTC" else float(values.mean())
            set_card(header, name, mean, f"[{unit}] Average")
    table.meta = {"EXTNAME": "VARIABLE_KEYWORDS"}
    table.meta |= {f"WCSN{n}": "PIXEL-TO-PIXEL" for n in range(1, len(table.columns) + 1)}
    return table


def _declare_jitter(study: _Study, headers: Sequence[fits.Header]) -> list[fits.ImageHDU]:
    """Add the distortion keywords to each header; return the tables that they name."""
    grid = [("CRPIX1", 1.0), ("CRVAL1", 1.0), ("CDELT1", 1.0), ("CTYPE1", ""), ("OBS_HDU", 0)]
    tables = []
    for n, offsets in enumerate(study.jitter, 1):
        largest, axis = float(np.abs(offsets).max()), study.axis + 1
        records = (f"EXTVER: {n}", "NAXES: 1", f"AXIS.1: {axis}", "ASSOCIATE: 1", "APPLY: 6")
        for header in headers:
            set_card(header, f"CWERR{n}", largest, "[arcsec] Largest distortion")
            header[f"CWDIS{n}"] = "Lookup"
            header.extend([(f"DW{n}", record) for record in records])
        tables.append(fits.ImageHDU(offsets, fits.Header(grid), name="WCSDVARR", ver=n))
    return tables


def _simulate(
    lengths: tuple[int, int, int, int],
    windows: int,
    roll: float,
    jitter: float,
    seed: int,
    number: int,
) -> fits.HDUList:
    if not 1 <= windows <= len(_WINDOWS):
        raise SolarnetError(f"windows must be 1 to {len(_WINDOWS)}, not {windows}")
    random = np.random.default_rng([seed, number])
    count = max(lengths[0], lengths[3])
    steps = np.arange(count) - (lengths[0] - 1) / 2
    wander = np.sin(steps / np.array([[9.0], [14.0]])) + random.normal(0, 0.04, (2, count))
    study = _Study(lengths, roll, number, jitter * wander * (count > 1), random)
    hdus, radcals, lists = zip(*(_window(study, n, windows) for n in range(windows)), strict=True)
    headers = [hdu.header for hdu in hdus]
    table = _declare_variable_keywords(study, headers, radcals)
    jitter_tables = _declare_jitter(study, headers) if count > 1 else []
    for header in headers:
        declare_long_strings(header)
    return fits.HDUList([*hdus, table_hdu(table), *jitter_tables, *map(table_hdu, lists)])


def raster(
    shape: tuple[int, int, int] = (32, 96, 48),
    *,
    windows: int = 2,
    roll: float = 6.0,
    jitter: float = 3.0,
    seed: int = 0,
    number: int = 0,
) -> fits.HDUList:
    """Simulate a raster, with jitter tables, variable keywords and saturated pixels.

    Parameters
    ----------
    shape : tuple of int, optional
        Wavelengths, rows along the slit and slit positions. One position is a single exposure.
    windows : int, optional
        How many windows, up to 8. The first two are "O VI 1032" and "C III 977".
    roll : float, optional
        The spacecraft's roll, in degrees.
    jitter : float, optional
        The amplitude of the pointing drift, in arcsec.
    seed : int, optional
        The seed of the noise.
    number : int, optional
        ``RASTERNO``. The scene changes from one raster to the next.

    Returns
    -------
    astropy.io.fits.HDUList
    """
    return _simulate((*shape[::-1], 1), windows, roll, jitter, seed, number)


def sit_and_stare(
    shape: tuple[int, int, int] = (20, 32, 96),
    *,
    windows: int = 2,
    roll: float = 6.0,
    jitter: float = 3.0,
    seed: int = 0,
) -> fits.HDUList:
    """Simulate a time series at one slit position.

    Parameters
    ----------
    shape : tuple of int, optional
        Exposures, wavelengths and rows along the slit.
    windows, roll, jitter, seed
        As for `raster`.

    Returns
    -------
    astropy.io.fits.HDUList
    """
    return _simulate((1, *shape[::-1]), windows, roll, jitter, seed, 0)
