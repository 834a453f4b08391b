"""Files and numbers from the reference IDL software, which was run under GDL on simulated data."""

import shutil

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from levelp.made import RADIANCE, stored_in
from support import close, verify_fits

import solarnet_astropy as sn

NM, SPEED = u.nm, u.km / u.s
LINE, PLACED = [RADIANCE, SPEED, NM], [RADIANCE, NM, NM]
BROADENED = [*LINE, u.one, u.one]
UNITS = {
    "pipeline_raster": [LINE, LINE, [RADIANCE]],
    "pipeline_raster_position_xdim": [PLACED, PLACED, [RADIANCE]],
    "pipeline_sit_and_stare": [LINE, [RADIANCE]],
    "pipeline_single_exposure": [LINE, [RADIANCE]],
    "masks_weights_raster": [LINE, PLACED, [RADIANCE]],
    "masks_weights_sit_and_stare": [LINE, [RADIANCE]],
    "bgauss_voigt_velocity": [BROADENED, [RADIANCE * NM, SPEED, NM, NM], [RADIANCE]],
    "bgauss_voigt_slope": [
        BROADENED,
        [RADIANCE * NM, NM, NM, NM],
        PLACED,
        [RADIANCE, RADIANCE / NM],
    ],
    "data_id": [LINE, PLACED, [RADIANCE]],
    "read_refitted_rewritten": [LINE, [RADIANCE]],
}
COMPARED = [name for name in UNITS if name not in ("data_id", "read_refitted_rewritten")]


@pytest.fixture
def folder(real):
    return real / "idl"


def results(folder, name):
    return list(sn.open(folder / f"idl_{name}.fits").results)


@pytest.mark.parametrize("name", COMPARED)
def test_the_spectra_and_residuals_of_cfit(folder, name):
    table = Table.read(folder / "spectra.csv")
    for window, result in enumerate(results(folder, name)):
        rows = table[(table["file"] == f"idl_{name}.fits") & (table["window"] == window)]
        at = tuple(rows[key] for key in ("t", "lambda_index", "y", "x"))
        assert np.isfinite(rows["eval_cfit"]).sum() >= 30
        # IDL holds centres in single precision, and writes PTRB with six digits.
        close(result.evaluate().to_value(RADIANCE)[at], rows["eval_cfit"], 0.005)
        if name != "bgauss_voigt_slope":  # whose residuals count a component with CMPINC = 0
            close(result.residuals().to_value(RADIANCE)[at], rows["cfit_block_residual"], 0.02)


@pytest.mark.parametrize("name", UNITS)
def test_each_parameter_has_its_true_unit_even_without_the_data(folder, tmp_path, name):
    shutil.copy(folder / f"idl_{name}.fits", tmp_path)
    result = results(tmp_path, name)[0]
    assert [[p.values.unit for p in c.parameters] for c in result.components] == UNITS[name]
    line = result.components[0]
    assert (line.parameters[1].actual.unit, line.line_intensity().unit) == (NM, RADIANCE * NM)
    assert np.isnan(stored_in(result)[:, 0, 1, 0]).all()  # the empty spectrum


@pytest.mark.parametrize(
    ("column", "kind", "tolerance"),
    [
        (1, "Gaussian", 1e-12),
        (2, "Polynomial", 1e-12),
        (3, "SSW comp_bgauss", 2e-8),
        *((n, "SSW comp_voigt", 4e-5) for n in (4, 5, 6)),
        (7, "comp_ppoly", 1e-12),
    ],
)
def test_the_component_functions(folder, column, kind, tolerance):
    table = Table.read(folder / "components.csv")
    name = table.colnames[column]
    numbers = map(float, name[name.index("(") + 1 : -1].split())
    component = sn.Component(kind, [sn.Parameter(f"p{n}", own) for n, own in enumerate(numbers)])
    close(sn.LevelP([component]).evaluate(table["x"].value)[:, 0], table[name], rtol=tolerance)


@pytest.mark.parametrize("name", ["rebuilt_raster.fits", "rebuilt_sit_and_stare.fits"])
def test_the_coordinates_of_solarsoft(real, name):
    table = Table.read(real / "idl" / "wcs.csv")
    rows = table[table["file"] == name]
    pixels = (rows[key].value for key in ("x", "y", "lambda", "t"))
    lon, lat, wave, time = sn.open(real / "spice" / name)[0].wcs(*pixels)
    close([lon, lat, wave], [rows["lon_arcsec"], rows["lat_arcsec"], rows["wave_nm"]], 1e-9)
    close(time, rows["time_s"], 1e-6)
    close([lon, lat], [rows["lon_default_arcsec"], rows["lat_default_arcsec"]], 0.014)


@pytest.mark.parametrize("name", ["pipeline_raster", "masks_weights_sit_and_stare"])
def test_the_points_have_the_coordinates_of_the_level_2_file(folder, name):
    result = results(folder, name)[0]
    window = sn.open(folder / result.header["PGFILENA"])[result.header["PGEXTNAM"]]
    t, y, x = np.indices(result.shape)
    close(result.wcs(x, y, t), np.delete(window.wcs(x, y, 0 * x, t), 2, axis=0), 2e-6)


def test_masks_and_weights(folder):
    (result,) = results(folder, "masks_weights_raster")
    first, last, background = result.components
    assert np.argwhere(~last.inclusion_mask).tolist() == [[0, 3, 0]]
    assert np.argwhere(~background.inclusion_mask).tolist() == [[0, 5, 0]]
    assert first.parameters["width"].constant_mask[0, 6, 0]
    # The pipeline divides by one degree of freedom fewer.
    close(result.reduced_chi2()[0, 7:] * 33 / 32, result.chi2[0, 7:], rtol=3e-3)


def test_data_that_dataext_does_not_name(folder):
    (result,) = results(folder, "data_id")
    name = "Ne VIII 770 / Mg VIII 772 (Merged)"
    with pytest.raises(sn.SolarnetError, match="no HDU 'myfit', only") as caught:
        result.residuals()
    assert f"0 'myfit results', 1 '{name}', 2 'myfit weights'" in str(caught.value)
    result.parent = sn.open(folder / "idl_data_id.fits")[name]
    close(result.reduced_chi2()[0, 7:] * 33 / 32, result.chi2[0, 7:], rtol=3e-3)


def test_a_parent_that_only_pgfilena_names_is_found_from_another_folder(folder, tmp_path):
    (result,) = results(folder, "data_id")
    result.write(tmp_path / "a.fits")
    close(sn.LevelP.read(tmp_path / "a.fits").evaluate(), result.evaluate())


@pytest.mark.parametrize("name", ["bgauss_voigt_slope", "read_refitted_rewritten"])
def test_they_become_valid_files_of_the_appendix(folder, tmp_path, name):
    (result,) = results(folder, name)
    result.write(tmp_path / "a.fits")
    close(fits.getdata(tmp_path / "a.fits"), stored_in(result))
    head = fits.getheader(tmp_path / "a.fits")
    assert [sn.units.parse(head[f"PUNIT1{letter}"]) for letter in "ABC"] == LINE
    close(sn.LevelP.read(tmp_path / "a.fits").residuals(), result.residuals())
    verify_fits(tmp_path / "a.fits")
