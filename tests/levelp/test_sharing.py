"""The results of several windows share a file, and each keeps what is its own."""

import numpy as np
import pytest
from astropy.io import fits
from support import cells, close, declare, header, image, rows, sky, table, verify_fits

import solarnet_astropy as sn
from solarnet_astropy.cli._main import main

WAVES = 77 + 0.01 * np.arange(24)


def window(n, name):
    """A window whose jitter, noise, temperature and lost pixel all depend on its number."""
    line = 1 + 20 * np.exp(-(((WAVES - 77.12) / 0.03) ** 2) / 2)
    data = line[:, None, None] + np.random.default_rng(n).normal(0, 0.1 * n, (24, 4, 4))
    head = header((), *sky(), ("WAVE", "nm", 77.0, 0.01, 1.0), OBS_HDU=1, BUNIT="DN", EXTVER=n)
    head.update(VAR_KEYS=f"K{n};TEMP", PIXLISTS=f"LOSTPIXLIST[{n}];", SIGMADAT=str(0.1 * n))
    declare(head, 1, n, [1])
    return [
        image(data, head, name),
        cells(f"K{n}", {"TEMP": n * np.arange(4.0).reshape(1, 1, 4)}, WCSN1="PIXEL-TO-PIXEL"),
        rows(f"LOSTPIXLIST[{n}]", DIMENSION1=[1], DIMENSION2=[0], DIMENSION3=[n]),
        table(n, n * np.array([1.0, 3, 2, 6])),
    ]


@pytest.mark.parametrize("names", [("A", "A"), (None, None)])
def test_binned_windows_keep_their_own_tables(tmp_path, names):
    hdus = [hdu for n, name in enumerate(names, 1) for hdu in window(n, name)]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "a.fits")
    assert main(["fit", str(tmp_path / "a.fits"), "--bin", "2,2", "-o", str(tmp_path)]) == 0
    results = sn.open(tmp_path / "a_fit.fits").results
    assert len(results) == 2
    for n, result in enumerate(results, 1):
        close(result.parent.variables["TEMP"].values.ravel(), [0.5 * n, 2.5 * n])
        close(np.median(result.sigma().value), 0.05 * n, rtol=1e-5)
        close(result.wcs([0, 1], [0, 0])[0], [93 + 2 * n, 97 + 4 * n], 1e-3)
        close(result.reduced_chi2(), result.chi2, rtol=1e-4)
    verify_fits(tmp_path / "a_fit.fits")
