"""A simulated study with the faults of real ones, and an image of the same Sun."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from astropy.coordinates import spherical_to_cartesian
from astropy.io import fits

from ..exceptions import SolarnetError
from ..hdu import set_card
from ..observation.operations import rotation
from ..pointing import carried, places_at, points_of
from ..spice import SpiceNoise
from ._files import CADENCE, CENTRE, EXPOSURE, Scan, whole_file, window_header
from ._sun import layers, seen_at

if TYPE_CHECKING:
    from sunpy.map import GenericMap

# Name, central wavelength (nm) and pixels; then each line's wavelength, quiet-Sun peak and layer.
_WINDOWS = (
    ("Ne VIII 770 / Mg VIII 772 (Merged)", 77.10, 64,
     ((77.041, 0.5, "hot"), (77.230, 0.07, "enriched"))),
    ("O VI 1037 / C II 1036", 103.68, 56,
     ((103.762, 1.4, "warm"), (103.702, 0.45, "cool"), (103.634, 0.35, "cool"))),
    ("Ly-gamma-CIII group (Merged)", 97.46, 88, ((97.702, 7.0, "warm"), (97.254, 1.4, "cool"))),
    ("O III 703 / Mg IX 706 (Merged)", 70.40, 72,
     ((70.385, 0.45, "warm"), (70.287, 0.25, "warm"), (70.234, 0.09, "warm"),
      (70.606, 0.09, "enriched"))),
    ("N IV 765 - Peak", 76.47, 48, ((76.515, 0.65, "warm"), (76.435, 0.06, "warm"))),
    ("S V 786 / O IV 787 (Merged)", 78.68, 52, ((78.771, 0.55, "warm"), (78.647, 0.3, "warm"))),
    ("O VI 1032 - Peak", 103.16, 48, ((103.193, 2.8, "warm"),)),
    ("N III 991 (Merged)", 99.04, 60, ((99.157, 0.45, "warm"), (98.980, 0.24, "warm"))),
)  # fmt: skip
# The FWHM (nm), the continuum and RADCAL per second.
_DETECTORS = {"SW": (0.081, 0.03, 8.0), "LW": (0.093, 0.05, 4.0)}
_SLANT = 8  # pixels by which the undefined ends move along the slit
_SHARE = 0.2  # of each pixel's noise, which resampling passes to its neighbour
_USUAL_POSITIONS = 96
_LIGHT_SPEED = 299792.458


@dataclass(frozen=True)
class _Faults:
    """What the instrument gets wrong, as `study` describes it."""

    shift: float
    trend: float
    skew: tuple[float, float]


def _imager_header() -> fits.Header:
    """Return the header of a default raster, at whose mean time the image is taken."""
    return window_header(Scan.drifting((_USUAL_POSITIONS, 1, 1, 1), 0, 0, 0, 0), "", 0, 0, 1)


def _places_seen(scan: Scan, offset: tuple[float, float]) -> np.ndarray:
    """Return the place in the image that each pixel sees, as the Sun turns during the scan."""
    header, centre = _imager_header(), np.reshape(CENTRE, (2, 1, 1))
    angles = np.radians([header["HGLT_OBS"], header["HGLN_OBS"]])
    observer = np.array(spherical_to_cartesian(header["DSUN_OBS"], *angles))
    points = np.array(scan.positions())[:, 0, 0] + np.reshape(offset, (2, 1, 1)) + centre
    seconds = (_USUAL_POSITIONS / 2 - scan.order) * CADENCE - EXPOSURE / 2
    places = carried(places_at(points, observer, header["RSUN_REF"]), seconds)
    return (points_of(places, observer) - centre)[:, None, None]


def _signal(
    scan: Scan,
    header: fits.Header,
    lines: tuple[tuple[float, float, str], ...],
    places: np.ndarray,
    faults: _Faults,
) -> np.ndarray:
    width, continuum, _ = _DETECTORS[header["DETECTOR"]]
    pixels = np.arange(scan.lengths[2])[:, None, None] + 1 - header["CRPIX3"]
    wavelengths = header["CRVAL3"] + pixels * header["CDELT3"] - faults.shift
    x, y = places
    ramp = faults.trend * np.linspace(-0.5, 0.5, scan.lengths[0])
    skew_x, skew_y = rotation(header["CROTA"]) @ faults.skew
    signal = continuum * np.sqrt(seen_at(layers()["cool"].brightness, x, y)) + 0 * wavelengths
    for rest, peak, name in lines:
        layer = layers()[name]
        spread = wavelengths - rest * (1 + (seen_at(layer.velocity, x, y) + ramp) / _LIGHT_SPEED)
        source = (x - skew_x * spread, y - skew_y * spread) if any(faults.skew) else (x, y)
        profile = np.exp(-np.log(16) * (spread / (width * seen_at(layer.broadening, x, y))) ** 2)
        signal += peak * seen_at(layer.brightness, *source) * profile
    return np.asarray(signal)


def _observed(scan: Scan, signal: np.ndarray, header: fits.Header, spikes: float) -> np.ndarray:
    """Add correlated noise, spikes and slanted edges."""
    random, radcal = scan.random, header["RADCAL"]
    noise = SpiceNoise.for_detector(header["DETECTOR"]).sigma(signal, radcal, EXPOSURE, 1)
    noise *= random.standard_normal(signal.shape)
    for axis in (1, 2):
        noise = (1 - _SHARE) * noise + _SHARE * np.roll(noise, 1, axis)
    data = (signal + noise).astype(np.float32)
    hits = random.integers(data.size, size=random.binomial(data.size, spikes))
    data.flat[hits] += np.exp(random.uniform(np.log(200), np.log(3000), len(hits))) / radcal
    edge, pixels = np.linspace(_SLANT, 0, data.shape[2]).round(), np.arange(data.shape[1])[:, None]
    data[:, (pixels < edge) | (pixels >= len(pixels) - _SLANT + edge)] = np.nan
    return data


def study(
    shape: tuple[int, int] = (280, 96),
    *,
    windows: int = 3,
    shift: float = -0.04,
    offset: tuple[float, float] = (14.0, -9.0),
    trend: float = 0.0,
    skew: tuple[float, float] = (0.0, 0.0),
    spikes: float = 3e-4,
    roll: float = 6.0,
    jitter: float = 3.0,
    seed: int = 0,
) -> fits.HDUList:
    """Simulate a raster of an active region, with what makes real files hard.

    Its lines are faint and blended, its noise is correlated, its edges are slanted, and its
    wavelengths and pointing are off. The Sun turns during the scan, and `imager` shows it 16
    minutes after the start.

    Parameters
    ----------
    shape : tuple of int, optional
        Rows along the slit, and slit positions.
    windows : int, optional
        How many windows, up to 8. The first three hold Ne VIII and Mg VIII; O VI blended with
        C II; and Ly gamma and C III.
    shift : float, optional
        The error of the wavelength scale, in nm.
    offset : (float, float), optional
        What must be added to Solar X and Y to make them right, in arcsec.
    trend : float, optional
        A false velocity that grows by this many km/s from the first slit position to the last.
    skew : (float, float), optional
        The tilt of the point-spread function in arcsec / nm, as `~solarnet_astropy.find_skew`
        gives it.
    spikes : float, optional
        The fraction of the pixels that a cosmic ray hits. They are not flagged.
    roll, jitter, seed
        As for `raster`.

    Returns
    -------
    astropy.io.fits.HDUList
    """
    if not 1 <= windows <= len(_WINDOWS):
        raise SolarnetError(f"windows must be 1 to {len(_WINDOWS)}, not {windows}")
    scan = Scan.drifting((shape[1], shape[0], 1, 1), roll, jitter, seed, 0)
    hdus, radcals, faults = [], [], _Faults(shift, trend, skew)
    places = _places_seen(scan, offset)
    for index, (name, centre, length, lines) in enumerate(_WINDOWS[:windows]):
        scan.lengths = (shape[1], shape[0], length, 1)
        header = window_header(scan, name, centre, index, windows)
        radcal = _DETECTORS[header["DETECTOR"]][2] * EXPOSURE
        set_card(header, "RADCAL", radcal, "[DN/(W/m2/sr/nm)] Mean calibration factor")
        data = _observed(scan, _signal(scan, header, lines, places, faults), header, spikes)
        hdus.append((fits.ImageHDU if index else fits.PrimaryHDU)(data, header))
        radcals.append(np.full((1, length, 1, 1), radcal))
    return whole_file(scan, hdus, radcals)


def imager(*, seed: int = 0) -> "GenericMap":
    """Simulate an image of the Sun that `study` looks at, in the manner of EUI's 30.4 nm.

    Parameters
    ----------
    seed : int, optional
        The seed of the noise.

    Returns
    -------
    sunpy.map.GenericMap
        With the right pointing.
    """
    from sunpy.map import Map

    scale, size, sun = 4.4, 220, layers()
    y, x = (np.indices((size, size)) - (size - 1) / 2) * scale
    light = 400 * seen_at(sun["cool"].brightness + sun["warm"].brightness, x, y)
    data = np.random.default_rng(seed).poisson(light).astype(np.float32)
    spice = _imager_header()
    cards = {key: spice[key] for key in ("DSUN_OBS", "HGLN_OBS", "HGLT_OBS", "RSUN_REF", "ORIGIN")}
    cards |= {"DATE-OBS": spice["DATE-AVG"], "INSTRUME": "Simulated imager", "BUNIT": "ct"}
    cards |= {"WAVELNTH": 304, "WAVEUNIT": "angstrom"}
    for n, kind in enumerate(("HPLN-TAN", "HPLT-TAN"), 1):
        cards |= {f"CTYPE{n}": kind, f"CUNIT{n}": "arcsec", f"CRVAL{n}": CENTRE[n - 1]}
        cards |= {f"CDELT{n}": scale, f"CRPIX{n}": (size + 1) / 2}
    return Map(data, cards)
