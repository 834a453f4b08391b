"""Files written by each released format version must always open whole.

Those of 1.0.0 hold a simulated raster, ``sample.raster((12, 4, 3), windows=1)``, and its fit.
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
FOLDER = DATA / "1.0.0"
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
