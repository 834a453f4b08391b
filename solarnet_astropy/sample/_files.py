"""The headers and tables that every simulated SPICE file has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, Table
from astropy.time import Time
from numpy.typing import ArrayLike

from .. import units
from .._typing import CardValue
from ..hdu import declare_long_strings, set_card, table_hdu
from ..spice import SpiceFileName

_START = Time("2022-03-17T00:00:00")
EXPOSURE, CADENCE, _SLIT_SCALE, _STEP = 19.7, 20.0, 1.098, 4.0
CENTRE = (-284.0, 420.0)  # Solar X and Y, in arcsec
_SPIOBSID = 100663900


@dataclass
class Scan:
    lengths: tuple[int, int, int, int]
    roll: float
    number: int
    jitter: np.ndarray  # Solar X and Y for each exposure
    random: np.random.Generator

    @classmethod
    def drifting(
        cls, lengths: tuple[int, int, int, int], roll: float, jitter: float, seed: int, number: int
    ) -> Self:
        random = np.random.default_rng([seed, number])
        count = max(lengths[0], lengths[3])
        steps = np.arange(count) - (lengths[0] - 1) / 2
        wander = np.sin(steps / np.array([[9.0], [14.0]])) + random.normal(0, 0.04, (2, count))
        return cls(lengths, roll, number, jitter * wander * (count > 1), random)

    @property
    def axis(self) -> int:
        return 3 if self.lengths[3] > 1 else 0

    @property
    def exposures(self) -> int:
        return self.lengths[self.axis]

    @property
    def start(self) -> Time:
        return _START + self.number * (self.exposures + 3) * CADENCE * u.s

    @property
    def order(self) -> np.ndarray:
        """When each exposure is taken, counting from 0. A scan runs from west to east."""
        return np.arange(self.exposures)[:: 1 if self.axis else -1]

    def per_exposure(self, values: ArrayLike) -> np.ndarray:
        return np.reshape(values, (-1, 1, 1, 1) if self.axis else (1, 1, 1, -1))

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return where each pixel looks, in arcsec from the centre."""
        nx, ny = self.lengths[:2]
        angle = np.radians(self.roll)
        right = (np.arange(nx) - (nx - 1) / 2) * _STEP
        up = (np.arange(ny)[:, None] - (ny - 1) / 2) * _SLIT_SCALE
        x = right * np.cos(angle) - up * np.sin(angle) + self.per_exposure(self.jitter[0])
        y = right * np.sin(angle) + up * np.cos(angle) + self.per_exposure(self.jitter[1])
        return x, y


def _general_cards(
    scan: Scan, name: str, wavelength: float, index: int, count: int
) -> dict[str, CardValue | tuple[CardValue, str]]:
    nx, ny, _, nt = scan.lengths
    kind = "Sit-and-stare" if nt > 1 else "Raster" if nx > 1 else "Single Exposure"
    code = {"Sit-and-stare": "sit", "Raster": "ras", "Single Exposure": "exp"}[kind]
    middle, end = (scan.start + f * scan.exposures * CADENCE * u.s for f in (0.5, 1))
    stamp = scan.start.strftime("%Y%m%dT%H%M%S")
    first_row = max((1024 - ny) // 2 - 27, 0) + 1
    return {
        "EXTNAME": name,
        "FILENAME": str(SpiceFileName("L2", "n", code, stamp, 1, _SPIOBSID, scan.number)),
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
        "RASTERNO": scan.number,
        "STUDYFLG": 0,
        "NWIN": count,
        "WINNO": index,
        "SLIT_WID": (4, "[arcsec] Slit width"),
        "DUMBBELL": 0,
        "XPOSURE": (EXPOSURE, "[s] Exposure time"),
        "BTYPE": "Spectral Radiance",
        "BUNIT": "W/m2/sr/nm",
        **dict.fromkeys(("NBIN1", "NBIN2", "NBIN3", "NBIN4", "NBIN"), 1),
        "PXBEG2": first_row,
        "PXEND2": first_row + ny - 1,
        "COMPLETE": "C",
        "PCT_CMPL": 100.0,
        "TIMESYS": "UTC",
        **dict.fromkeys(("DATEREF", "DATE-BEG", "DATE-OBS"), scan.start.isot),
        "DATE-AVG": middle.isot,
        "DATE-END": end.isot,
        "DSUN_OBS": (5.68e10, "[m] Distance from the Sun"),
        "HGLN_OBS": (26.0, "[deg] Heliographic longitude"),
        "HGLT_OBS": (-3.8, "[deg] Heliographic latitude"),
        "RSUN_REF": (6.957e8, "[m] Solar radius"),
        "PRSTEP1": "SIMULATION",
        "PRPROC1": "solarnet_astropy.sample",
        "PRPARA1": f'exposures = {scan.exposures}, line = "{name}"',
    }


def _wcs_cards(scan: Scan, wavelength: float) -> dict[str, CardValue]:
    nx, ny, nw, _ = scan.lengths
    sine, cosine = np.sin(np.radians(scan.roll)), np.cos(np.radians(scan.roll))
    dispersion = 0.0096 if wavelength > 90 else 0.00975
    rows: tuple[tuple[CardValue, ...], ...] = (
        ("HPLN-TAN", "arcsec", CENTRE[0], _STEP, (nx + 1) / 2),
        ("HPLT-TAN", "arcsec", CENTRE[1], _SLIT_SCALE, (ny + 1) / 2),
        ("WAVE", "nm", wavelength, dispersion, (nw + 1) / 2),
        ("UTC", "s", EXPOSURE / 2 + CADENCE * (nx - 1) / 2, CADENCE if scan.axis else 1.0, 1.0),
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
        "PC4_1": -CADENCE if nx > 1 else 0.0,
        "CROTA": scan.roll,
        "WAVEUNIT": -9,
        "WAVEREF": "vacuum",
        "WAVEMIN": wavelength - dispersion * nw / 2,
        "WAVEMAX": wavelength + dispersion * nw / 2,
    }


def _housekeeping(scan: Scan) -> dict[str, tuple[np.ndarray, str]]:
    """Return the values and the unit's name of each per-exposure keyword."""
    count, random, order = scan.exposures, scan.random, scan.order
    starts = scan.start + (order * CADENCE + random.uniform(0, 0.2, count) * (order > 0)) * u.s
    segments = next(n for n in (4, 3, 2, 1) if count % n == 0)
    return {
        "MIRRPOS": ((40000 + (0 if scan.axis else 9) * order).astype(np.uint16), "adu"),
        "T_GRAT": ((15 + 0.002 * order + random.normal(0, 0.01, count)).astype("f4"), "Celsius"),
        "V_MCPSW": ((893 + random.normal(0, 1, segments)).astype("f4"), "V"),
        "TIMAQUTC": (starts.isot, "UTC"),
    }


def _declare_variable_keywords(
    scan: Scan, headers: Sequence[fits.Header], radcals: Sequence[np.ndarray]
) -> Table:
    """Add ``VAR_KEYS`` and representative values to each header; return the table they name."""
    housekeeping = _housekeeping(scan)
    table = Table({name: [scan.per_exposure(values)] for name, (values, _) in housekeeping.items()})
    for header, radcal in zip(headers, radcals, strict=True):
        column = f"RADCAL[{header['EXTNAME']}]"
        table[column] = Column([radcal], unit=u.DN / units.spectral_radiance)
        header["VAR_KEYS"] = f"VARIABLE_KEYWORDS;{','.join(housekeeping)},{column}"
        for name, (values, unit) in housekeeping.items():
            mean = str(values[scan.exposures // 2]) if unit == "UTC" else float(values.mean())
            set_card(header, name, mean, f"[{unit}] Average")
    table.meta = {"EXTNAME": "VARIABLE_KEYWORDS"}
    table.meta |= {f"WCSN{n}": "PIXEL-TO-PIXEL" for n in range(1, len(table.columns) + 1)}
    return table


def _declare_jitter(scan: Scan, headers: Sequence[fits.Header]) -> list[fits.ImageHDU]:
    """Add the distortion keywords to each header; return the tables that they name."""
    grid = [("CRPIX1", 1.0), ("CRVAL1", 1.0), ("CDELT1", 1.0), ("CTYPE1", ""), ("OBS_HDU", 0)]
    tables = []
    for n, offsets in enumerate(scan.jitter, 1):
        largest, axis = float(np.abs(offsets).max()), scan.axis + 1
        records = (f"EXTVER: {n}", "NAXES: 1", f"AXIS.1: {axis}", "ASSOCIATE: 1", "APPLY: 6")
        for header in headers:
            set_card(header, f"CWERR{n}", largest, "[arcsec] Largest distortion")
            header[f"CWDIS{n}"] = "Lookup"
            header.extend([(f"DW{n}", record) for record in records])
        tables.append(fits.ImageHDU(offsets, fits.Header(grid), name="WCSDVARR", ver=n))
    return tables


def window_header(scan: Scan, name: str, centre: float, index: int, count: int) -> fits.Header:
    header = fits.Header()
    for key, value in (
        _general_cards(scan, name, centre, index, count) | _wcs_cards(scan, centre)
    ).items():
        setting, comment = value if isinstance(value, tuple) else (value, "")
        set_card(header, key, setting, comment)
    return header


def whole_file(
    scan: Scan, hdus: Sequence[fits.PrimaryHDU | fits.ImageHDU], radcals: Sequence[np.ndarray]
) -> fits.HDUList:
    """Add the variable keywords and the jitter tables to some windows."""
    headers = [hdu.header for hdu in hdus]
    table = _declare_variable_keywords(scan, headers, radcals)
    jitter_tables = _declare_jitter(scan, headers) if scan.exposures > 1 else []
    for header in headers:
        declare_long_strings(header)
    return fits.HDUList([*hdus, table_hdu(table), *jitter_tables])
