"""Files written by each released format version must always open whole.

Those of 1.0.0 hold a simulated raster, ``sample.raster((12, 4, 3), windows=1)``, and its fit.
Those of 1.1.0 hold the blend of a simulated ``sample.study((24, 4))``, despiked and binned by 4,
and its detrended fit, in which C II 103.70 is tied to C II 103.60.
"""

import hashlib
from pathlib import Path

import asdf
import numpy as np
import pytest
from astropy.io import fits
from fitting.spectra import profile
from support import close, spice_reference

import solarnet_astropy as sn

DATA = Path(__file__).parents[1] / "data"
FOLDER, NEWER = DATA / "1.0.0", DATA / "1.1.0"
RESOURCES = Path(sn.__file__).parent / "io" / "resources"


@pytest.fixture
def level2():
    with fits.open(FOLDER / "raster.fits") as hdul:
        yield hdul


def test_released_schemas_are_frozen():
    for line in (DATA / "released_schemas.sha256").read_text().splitlines():
        digest, name = line.split()
        content = (RESOURCES / name).read_text(encoding="utf-8").encode()
        assert hashlib.sha256(content).hexdigest() == digest, name


@pytest.mark.parametrize("name", ["fit.fits", "fit-idl.fits", "fit.asdf"])
def test_level_p(name, level2):
    result = sn.LevelP.read(FOLDER / name)
    planes, errors = (fits.getdata(FOLDER / "fit.fits", n) for n in (0, 1))
    parameters = [p for component in result.components for p in component.parameters]
    assert [p.name for p in parameters] == ["intensity", "velocity", "width", "c0"]
    close([p.values.value for p in parameters], planes[:4])
    close([p.error.value for p in parameters], errors[:4])
    close(result.chi2, planes[4])
    assert (result.status <= sn.FitStatus.AT_LIMIT).all()
    x = spice_reference(level2, [0, 0, np.arange(12), 0])[2][:, None, None]
    model = profile(x, planes[:4], [103.19])
    close(result.residuals()[0], level2[0].data[0] - model, 1e-5)
    close(result.wcs(1, 2, 0)[:2], spice_reference(level2, [1, 2, 0, 0])[:2], 1e-7)


def test_an_export(level2):
    window = sn.open(FOLDER / "raster.asdf")[0]
    close(window.data, level2[0].data)
    close(window.wcs(1, 2, 3, 0), spice_reference(level2, [1, 2, 3, 0]), 1e-7)
    close(window.variables["T_GRAT"].values.ravel(), level2[1].data["T_GRAT"].ravel())
    assert (window.pixel_lists["SATPIXLIST"].to_mask() == np.isnan(level2[0].data)).all()


@pytest.mark.filterwarnings("ignore::asdf.exceptions.AsdfPackageVersionWarning")  # older asdf
def test_every_tag_in_a_users_tree(level2):
    with asdf.open(FOLDER / "tree.asdf", lazy_load=False) as tree:
        close(tree["wcs"](1, 2, 3, 0), spice_reference(level2, [1, 2, 3, 0]), 1e-7)
        close(tree["table_wcs"](1, 1, 1), [2.07, 2, 2], 1e-12)
        close(tree["variables"]["MIRRPOS"].at(2, 0, 0, 0), level2[1].data["MIRRPOS"].flat[2])
        assert (tree["lists"]["SATPIXLIST"].to_mask() == np.isnan(level2[0].data)).all()
        assert tree["region"].contains([3, 6], 4).tolist() == [True, False]
        close(tree["component"].parameters["width"].values, fits.getdata(FOLDER / "fit.fits")[2])


def plain(kind):
    return fits.getdata(NEWER / "fit.fits", f"O VI 1037 / C II 1036 {kind}")


def check_constraints(components):
    tie = components["C II 103.70"].parameters["intensity"].tie
    assert (tie.component, tie.scale) == ("C II 103.60", 1.29)
    prior = components["O VI 103.76"].parameters["velocity"].prior
    close(prior[1].value, fits.getval(NEWER / "fit.fits", "PPRIS1B"), rtol=1e-12)
    for n, line in enumerate(list(components.values())[:3]):
        close(line.status, plain("statuses")[n])
        close(line.line_intensity_error().value, plain("area errors")[n], rtol=1e-6)


@pytest.mark.parametrize("name", ["fit.fits", "fit-idl.fits", "fit.asdf"])
def test_level_p_with_ties_statuses_and_a_trend(name):
    result, planes = sn.LevelP.read(NEWER / name), plain("results")
    close([p.values.value for c in result.components for p in c.parameters], planes[:10])
    check_constraints({component.name: component for component in result.components})
    close(result.reduced_chi2(), planes[10], rtol=1e-4)  # which needs the trend and the noise
    ratio = result.ratio_map("C II 103.70", "C II 103.60", min_snr=0)
    close(np.nanmedian(ratio.data), 1.29, 1e-6)
    assert np.nanmedian(ratio.uncertainty.array) < 0.01  # which needs the correlations
    assert "less the trend" in result.to_map(0, "velocity").meta["velzero"]


@pytest.mark.parametrize("name", ["window.fits", "window.asdf"])
def test_an_observation_that_was_worked_on(name):
    window = sn.open(NEWER / name)[0]
    with fits.open(NEWER / "window.fits") as hdul:
        data, scale = hdul[0].data, hdul["VARSCALE[O VI 1037 / C II 1036]"].data
        close(window.data, data)
        close(window.wcs(1, 2, 3, 0), spice_reference(hdul, [1, 2, 3, 0]), 1e-7)
    gain, floor = (window.header[key] for key in ("VARGAIN", "VARFLOOR"))
    close(window.uncertainty.array, np.sqrt(scale * (gain * data.clip(0) + floor)), rtol=1e-4)
    assert list(window.history["type"][1:]) == ["DESPIKING", "BINNING"]


@pytest.mark.filterwarnings("ignore::asdf.exceptions.AsdfPackageVersionWarning")
def test_components_with_ties_in_a_users_tree():
    with asdf.open(NEWER / "tree.asdf", lazy_load=False) as tree:
        check_constraints({component.name: component for component in tree["components"]})
