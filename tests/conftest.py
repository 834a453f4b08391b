import os
from pathlib import Path

import pytest

import solarnet_astropy as sn


@pytest.fixture(scope="session")
def real():
    """The folder of files that other people's software wrote."""
    if "SOLARNET_TEST_DATA" not in os.environ:
        pytest.skip("SOLARNET_TEST_DATA is not set, so real files are not tested")
    return Path(os.environ["SOLARNET_TEST_DATA"])


@pytest.fixture
def raster():
    return sn.sample.raster((24, 20, 12))


@pytest.fixture
def raster_path(raster, tmp_path):
    path = tmp_path / raster[0].header["FILENAME"]
    raster.writeto(path)
    return path


@pytest.fixture
def pyplot():
    module = pytest.importorskip("matplotlib.pyplot")
    yield module
    module.close("all")
