"""Settings that the tests and the examples in the docs share."""

import os
import sys

import pytest
from astropy.utils import iers
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
iers.conf.auto_download = False
iers.conf.auto_max_age = None
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=30,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _examples_run_in_a_scratch_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
