"""Opening a simulated file of eight windows and 200 MB, and sharing it as ASDF."""

import contextlib
import io
import tempfile
from pathlib import Path

from astropy.io import fits

import solarnet_astropy as sn
from solarnet_astropy.cli._main import main

from .harness import memory_ratio, peak_bytes, race, time_ratio


def _write_tenfold(hdul, path):
    """Write ten times the rows, as a hole in the file that takes no disk space."""
    with path.open("wb") as file:
        for hdu in hdul[:8]:
            header = hdu.header.copy()
            header["NAXIS2"] *= 10
            file.write(header.tostring().encode())
            file.seek(-(-10 * hdu.data.nbytes // 2880) * 2880, io.SEEK_CUR)
        fits.HDUList([fits.PrimaryHDU(), *hdul[8:]]).writeto(rest := io.BytesIO())
        file.write(rest.getvalue()[2880:])


def _info(path):
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["info", str(path)]) == 0


def _copy(path, target):
    with fits.open(path) as hdul:
        hdul.writeto(target, overwrite=True)


def measure():
    with tempfile.TemporaryDirectory() as folder:
        path, large = Path(folder) / "raster.fits", Path(folder) / "large.fits"
        hdul = sn.sample.raster((40, 834, 192), windows=8)
        hdul.writeto(path)
        _write_tenfold(hdul, large)

        shared = Path(folder) / "raster.asdf"
        times = race(
            lambda: sn.export(path, shared, overwrite=True),
            lambda: _copy(path, Path(folder) / "copy.fits"),
        )
        yield time_ratio("export to ASDF, against an astropy copy of the FITS file", *times, 6)
        times = race(lambda: sn.open(shared), lambda: sn.open(path), repeat=7)
        yield time_ratio("open the export, against the FITS file", *times, 10)
        calls = (lambda: _info(large), lambda: _info(path))
        yield time_ratio("info on a file ten times the size", *race(*calls, repeat=7), 1.1)
        yield memory_ratio("its peak memory", *map(peak_bytes, calls), 1.1)
