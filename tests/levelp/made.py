"""Simulated Level P files, and what they should give. None of this uses the package."""

import astropy.units as u
import numpy as np
from astropy.io import fits
from support import declare, file_of, header, image, sky, table

RADIANCE = u.W / u.m**2 / u.sr / u.nm
REST, SIGMA_PER_FWHM = 77.04, 0.4246609
WAVES = 77.03 + 0.01 * (np.arange(24) - 11.5)
TIME = ("UTC", "s", 30.0, 20.0, 1.0)
ROLL = {"1_1": 0.8, "1_2": -0.6, "2_1": 0.6, "2_2": 0.8}
JITTER = np.array([0.0, 2.0, -0.5, 0.25])
L2 = "solo_L2_spice-n-ras_20220317T000000_V01_1-000.fits"

COMPONENTS = {
    "ANA_NCMP": 2,
    "CMPTYP1": "Gaussian", "CMP_NP1": 3, "CMPNAM1": "Ne VIII 770", "CMPDES1": "A line;bright",
    "CMPSTR1": "g",
    "PNAME1A": "intensity", "PUNIT1A": "W/m2/sr/nm", "PMIN1A": 0.0, "PDESC1A": "Window: 1",
    "PNAME1B": "velocity", "PUNIT1B": "km/s", "PTRA1B": REST / 3e5, "PTRB1B": REST,
    "PINIT1B": 5.0, "PMIN1B": -80.0, "PMAX1B": 90.0,
    "PNAME1C": "width", "PUNIT1C": "nm", "PTRA1C": SIGMA_PER_FWHM,
    "CMPTYP2": "Polynomial", "CMP_NP2": 1, "CMPNAM2": "Background",
    "PNAME2A": "c0", "PUNIT2A": "W/m2/sr/nm",
}  # fmt: skip
CHI2 = {"CMPTYP3": "Polynomial", "CMPNAM3": "Error of fit curve (Chi^2)", "CMP_NP3": 1}


def planes(times=2):
    """Intensity, velocity, FWHM, background and chi-square, each as (t, y, x)."""
    low, high = np.array([[5, -40, 0.04, 0.5, 0.8], [9, 40, 0.08, 1.5, 1.2]])[..., None, None, None]
    return np.random.default_rng(1).uniform(low, high, (5, times, 3, 4))


def line(stored, x=WAVES):
    """The Gaussian of some planes, as (t, wavelength, y, x)."""
    peak, velocity, fwhm = stored[:3, :, None].astype(float)
    z = (x[:, None, None] - REST * (1 + velocity / 3e5)) / (SIGMA_PER_FWHM * fwhm)
    return peak * np.exp(-(z**2) / 2)


def model(stored, x=WAVES):
    return line(stored, x) + stored[3, :, None]


def noise(times=2):
    return np.random.default_rng(2).normal(0, 0.1, (times, 24, 3, 4))


def edited(head, cards):
    """Set cards, and remove those given as None."""
    for key, value in cards.items():
        if value is None:
            head.remove(key, ignore_missing=True)
        else:
            head[key] = value
    return head


def data_header(**cards):
    head = header((), *sky(), ("WAVE", "nm", 77.03, 0.01, 12.5), TIME, PC4_1=-0.1)
    head.update({f"PC{key}": value for key, value in ROLL.items()})
    head.update(EXTNAME="Ne VIII", BUNIT="W/m2/sr/nm", OBS_HDU=1, OBJECT="Quiet Sun")
    return edited(head, cards)


def data_hdu(times=2, **cards):
    return image(model(planes(times)) + noise(times), data_header(**cards))


def placeholder(head, times=2, stem="XNAXIS", **cards):
    lengths = {f"{stem}{n}": length for n, length in enumerate((4, 3, 24, times), 1)}
    return image(None, head, **{stem: 4}, **lengths, **cards)


def level2(times=2, **cards):
    """The data, with pointing jitter along x."""
    hdu = data_hdu(times, **cards)
    declare(hdu.header, 1, 1, [1])
    declare(hdu.header, 2, 2, [1])
    return file_of(hdu.data, hdu.header, table(1, JITTER), table(2, -JITTER))


def appendix(*others, stored=None, data=True, **cards):
    """A result as [x, y, t, p], with its data in the same file."""
    head = header((), *sky(), TIME, ("PARAMETER", "", 1.0, 1.0, 1.0), PC3_1=-0.1)
    head.update({f"PC{key}": value for key, value in ROLL.items()})
    head.update(EXTNAME="Fit", RESEXT="Fit", DATAEXT="Ne VIII", SOLARNET=0.5, OBS_HDU=2)
    head.update(COMPONENTS | {"XTYPE1": "WAVE", "XDIMEN1": 3})
    stored = planes() if stored is None else stored
    return file_of(stored, edited(head, cards), *[data_hdu()] * data, *others)


def external(*others, **cards):
    """The same, with its data in the Level 2 file."""
    return appendix(*others, data=False, **{"DATAEXT": f"./{L2};Ne VIII"} | cards)


def idl_wcs():
    head = header((), ("FIT PARAMETER", "", 1.0, 1.0, 1.0), *sky(), TIME, PC4_2=-0.1)
    head.update({f"PC{int(k[0]) + 1}_{int(k[2]) + 1}": value for k, value in ROLL.items()})
    return head


def idl_array(stored):
    """Planes as IDL writes them: first, and with no trailing axis of length 1."""
    return np.moveaxis(stored, 0, -1)[0]


def idl(*others, **cards):
    """A raster's result as (p, x, y), as the pipeline wrote it in 2024, with a placeholder."""
    head = idl_wcs()
    head.update(EXTNAME="Ne VIII results", RESEXT="Ne VIII results", DATAEXT=f"{L2};Ne VIII")
    head.update(SOLARNET=1, OBS_HDU=2, BUNIT="", NXDIM=1, XDIMTY1="WAVE", PGFILENA=L2)
    head.update(PGEXTNAM="Ne VIII", XDIMXT1="", WGTEXT="", INCLEXT="", CONSTEXT="")
    head.update(COMPONENTS | CHI2 | {"PNAME3A": "Chi^2", "PUNIT1C": "km/s"})
    stand_in = placeholder(data_header(), 1, "XDIMNA")
    return file_of(idl_array(planes(1)), edited(head, cards), stand_in, *others)


def saved(hdul, folder, name="result.fits"):
    folder.mkdir(exist_ok=True)
    fits.HDUList(hdul).writeto(folder / name, output_verify="ignore")
    return folder / name


def stored_in(result):
    """The planes of a result, through its public face."""
    values = [p.values.value for c in result.components for p in c.parameters]
    return np.array(values + [result.chi2] * (result.chi2 is not None))
