"""Another observation that has taken the name of a result's data."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from levelp import made
from levelp.made import L2, appendix, external, idl, saved
from support import close, image

import solarnet_astropy as sn

BEGIN = {"DATE-BEG": "2022-03-17T00:00:00.250"}
LATER = {"DATE-BEG": "2022-03-17T00:20:00"}
NEEDS_DATA = (sn.LevelP.residuals, sn.LevelP.reduced_chi2, sn.LevelP.sigma, sn.LevelP.parent.fget)


def built(folder):
    parent = sn.open(saved(made.level2(**BEGIN), folder, L2))[0]
    return sn.LevelP(sn.LevelP.read(appendix()).components, parent=parent)


def replace(folder, hdul):
    (folder / L2).unlink()
    saved(hdul, folder, L2)


@pytest.mark.parametrize("way", ["memory", "fits", "idl", "asdf", "export"])
def test_one_other_value_is_noticed(tmp_path, way):
    result, path = built(tmp_path), tmp_path / ("a.asdf" if way == "asdf" else "a.fits")
    if way != "memory":
        result.write(path, layout="idl" if way == "idl" else "solarnet")
    if way == "export":
        sn.export(path, path := tmp_path / "b.asdf")
    other = made.level2(**BEGIN, CRVAL3=80.0, CRVAL1=0.0)
    other[0].data[1, 7, 2, 3] += 0.01
    replace(tmp_path, other)
    result = result if way == "memory" else sn.LevelP.read(path)
    for blocked in NEEDS_DATA:
        with pytest.raises(sn.SolarnetError, match=f"DATAEXT: .*{L2}.* holds other values"):
            blocked(result)
    close(result.evaluate().value, made.model(made.planes()), rtol=1e-11)
    close(result.wcs(0, 0, 0)[0], sn.open(made.level2())[0].wcs(0, 0, 0, 0)[0], 1e-9)
    result.parent = sn.open(made.level2())[0]
    close(result.reduced_chi2(), (made.noise() ** 2).sum(1) / 20, 1e-9)


@pytest.mark.parametrize("form", ["edited header", "gzip", "single precision", "tiles"])
def test_the_same_data_are_known_however_they_are_stored(tmp_path, form):
    hdul = made.level2(**BEGIN)
    hdul[0].data[0, 0, 0, 0] = np.nan
    parent = sn.open(saved(hdul, tmp_path, L2), chunks=None)[0]
    sn.LevelP(sn.LevelP.read(appendix()).components, parent=parent).write(tmp_path / "a.fits")
    hdul[0].header.update(OBJECT="Plage", BUNIT="W m-2 sr-1 nm-1")
    hdul[0].data[0, 0, 0, 0] = -np.nan
    if form == "single precision":
        hdul[0].data = hdul[0].data.astype("f4")
    if form == "tiles":
        options = {"compression_type": "GZIP_1", "quantize_level": 0}
        head = image(hdul[0].data, hdul[0].header).header
        hdul = [fits.PrimaryHDU(), fits.CompImageHDU(hdul[0].data, head, **options), *hdul[1:]]
    replace(tmp_path, hdul)
    if form == "gzip":
        (tmp_path / f"{L2}.gz").write_bytes(gzip.compress((tmp_path / L2).read_bytes()))
        (tmp_path / L2).unlink()
    close(sn.LevelP.read(tmp_path / "a.fits").residuals().value[1], made.noise()[1], 1e-6)


@pytest.mark.parametrize("cards", [LATER, {"BUNIT": "adu"}, {"DETECTOR": "LW"}], ids=str)
@pytest.mark.parametrize("reference", [f"{L2};Ne VIII", "Ne VIII"])
def test_other_peoples_files_are_checked_by_their_placeholder(tmp_path, reference, cards):
    hdul = idl(DATAEXT=reference)
    hdul[1].header.update({"DATE-BEG": "2022-03-17T00:00:00", "DETECTOR": "SW"})
    path = saved(hdul, tmp_path)
    saved(made.level2(1, **BEGIN), tmp_path, L2)
    close(sn.LevelP.read(path).residuals().value, made.noise(1), 1e-10)
    replace(tmp_path, made.level2(1, **BEGIN | cards))
    with pytest.raises(sn.SolarnetError, match=f"another observation: its {next(iter(cards))} is"):
        sn.LevelP.read(path).residuals()


def test_without_a_placeholder_another_date_is_a_warning(tmp_path):
    saved(made.level2(**LATER), tmp_path, L2)
    with pytest.warns(sn.SolarnetWarning, match="may be another observation"):
        sn.LevelP.read(saved(external(**BEGIN), tmp_path)).residuals()


def test_a_file_of_the_first_release_is_checked_by_its_placeholder(tmp_path):
    for name in ("fit.fits", "raster.fits"):
        shutil.copy(Path(__file__).parents[1] / "data" / "1.0.0" / name, tmp_path)
    result = sn.LevelP.read(tmp_path / "fit.fits")
    close(result.reduced_chi2(), result.chi2, rtol=1e-4)
    fits.setval(tmp_path / "raster.fits", "DATE-BEG", value="2031-01-01T00:00:00")
    with pytest.raises(sn.SolarnetError, match="another observation"):
        sn.LevelP.read(tmp_path / "fit.fits").reduced_chi2()
