"""Simulated SPICE Level 2 files with one bright line in each window."""

import numpy as np
from astropy.io import fits
from astropy.table import Table

from ..exceptions import SolarnetError
from ..hdu import set_card, table_hdu
from ..spice import SpiceNoise
from ._files import EXPOSURE, Scan, whole_file, window_header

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


def _scene(scan: Scan) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the relative brightness, velocity (km/s) and FWHM (nm) that each pixel sees."""
    (x, y), nt = scan.positions(), scan.lengths[3]
    phase = 0.4 * scan.number + 0.15 * np.arange(nt).reshape(-1, 1, 1, 1)
    network = np.sin(x / 11 + np.sin(y / 17)) * np.sin(y / 9 + phase / 2)
    spot = np.exp(-((x - 25 - 8 * phase) ** 2 + (y + 10) ** 2) / 500)
    velocity = 12 * np.sin(x / 30 - phase) * np.cos(y / 22) - 30 * spot
    return 1 + 0.45 * network + 3 * spot, velocity, 0.075 + 0.004 * network + 0.015 * spot


def _window(
    scan: Scan, index: int, count: int
) -> tuple[fits.PrimaryHDU | fits.ImageHDU, np.ndarray, Table]:
    name, centre, peak, radcal = _WINDOWS[index]
    header = window_header(scan, name, centre, index, count)
    offsets = (np.arange(scan.lengths[2])[:, None, None] + 1 - header["CRPIX3"]) * header["CDELT3"]
    radcals = radcal * (1 + 0.2 * offsets)
    brightness, velocity, width = _scene(scan)
    z = (offsets - centre * velocity / 299792.458) / (width / 2.354820045)
    signal = peak * (brightness * np.exp(-z * z / 2) + 0.05)
    sigma = SpiceNoise.for_detector(header["DETECTOR"]).sigma(signal, radcals, EXPOSURE, 1)
    data = (signal + sigma * scan.random.standard_normal(signal.shape)).astype(np.float32)
    brightest = np.unravel_index(np.argsort(signal, axis=None)[-6:], signal.shape)
    saturated = Table(
        {f"DIMENSION{n}": i + 1 for n, i in enumerate(brightest[::-1], 1)}, dtype=["f4"] * 4
    )
    for column in saturated.itercols():
        column.meta["TCTYP"] = "PIXEL"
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
    scan = Scan.drifting(lengths, roll, jitter, seed, number)
    hdus, radcals, lists = zip(*(_window(scan, n, windows) for n in range(windows)), strict=True)
    return fits.HDUList([*whole_file(scan, hdus, radcals), *map(table_hdu, lists)])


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
