"""The compiled route against NumPy's, and how numba is used."""

import errno
import importlib
import io
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest
from fitting.spectra import X, lines, observe, profile, simulate, stacked
from simulation import simulate as simulate_window
from support import close

import solarnet_astropy as sn
from solarnet_astropy.fitting._model import Model


def both_routes(monkeypatch, *arguments, **options):
    compiled = sn.fit(*arguments, **options)
    monkeypatch.setattr(Model, "is_compiled", False)
    return compiled, sn.fit(*arguments, **options)


def assert_same(one, other):
    errors = stacked(one, "error")
    close((stacked(one) - stacked(other)) / errors, 0, 0.01)
    close(stacked(other, "error"), errors, rtol=2e-3)
    assert (one.status == other.status).all()


@pytest.mark.parametrize("degree", [0, 2])
def test_both_routes_give_one_plain_fit(monkeypatch, degree):
    rests = (100.115, 100.19)
    _, spectra = simulate(rests, (25, 100), gaps=0.05, count=150)
    components = [*lines(rests)[:2], sn.Component.background(degree)]
    assert_same(*both_routes(monkeypatch, observe(spectra), components, sigma=1))


def test_both_routes_give_one_fit_with_priors_and_photon_noise(monkeypatch):
    blend = [(103.762, 2, 1), (103.702, 0.6, 2), (103.634, 0.4, 2)]
    window = simulate_window(blend, 103.45, 104.0, (25, 7), slant=5).window
    assert_same(*both_routes(monkeypatch, window))


def test_absorption_lines_are_found_as_such():
    truth, spectra = simulate((100.09, 100.21), (20, 40), count=200)
    result = sn.fit(observe(100 - spectra), sigma=1)
    assert [c.description for c in result.components[:-1]] == ["Absorption"] * 2
    close(result.evaluate().value, 100 - profile(X[:, None], truth, (100.09, 100.21)), 3.5)


def python(code, folder=None, **variables):
    subprocess.run([sys.executable, "-c", code], check=True, cwd=folder, env=os.environ | variables)


def test_only_a_fit_imports_numba():
    python(
        "import sys, solarnet_astropy as sn\n"
        "sn.fit, sn.line_list(), sn.open(sn.sample.raster((24, 8, 4)))[0].despike().cube\n"
        "assert 'numba' not in sys.modules"
    )


def test_kernels_run_where_nothing_can_be_cached(tmp_path):
    """A file in the way of each cache folder stops even root from making it."""
    package = tmp_path / "solarnet_astropy"
    shutil.copytree(Path(sn.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    blocked = package / "fitting/kernels/__pycache__"
    blocked.touch()
    python(
        "from solarnet_astropy.fitting.kernels import _gaussians as kernels\n"
        f"assert kernels.__file__.startswith({str(package)!r})\n"
        "assert abs(kernels._bell(2.0) - 0.1353352832366127) < 1e-12",
        tmp_path,
        HOME=str(blocked),
        XDG_CACHE_HOME=str(blocked),
        NUMBA_CACHE_DIR="",
    )


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Install a release of some kernels, with a constant in another file, and import it anew."""
    folder = tmp_path / "some_kernels"
    folder.mkdir()
    shutil.copy(Path(sn.__file__).parent / "fitting/kernels/_compiling.py", folder)
    (folder / "kernel.py").write_text(
        "from ._compiling import compiled\n"
        "from .constant import FACTOR\n"
        "@compiled\n"
        "def scaled(x):\n"
        "    return FACTOR * x\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def release(factor):
        (folder / "constant.py").write_text(f"FACTOR = {factor}")
        for name in [name for name in sys.modules if name.startswith("some_kernels")]:
            del sys.modules[name]
        return importlib.import_module("some_kernels.kernel").scaled

    return release


def test_an_upgrade_renews_the_kernels_of_unchanged_files(install):
    assert install(2)(5) == 10
    again = install(2)
    assert (again(5), len(again.stats.cache_hits)) == (10, 1)
    assert install(3)(5) == 15


def test_other_users_of_numba_keep_their_cache_folder(install, monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "theirs"))
    assert install(2)(5) == 10
    assert list(Path(numba.config.CACHE_DIR).glob("solarnet-kernels-*/*/*.nbi"))


def test_nothing_is_cached_on_a_full_disk(install, monkeypatch, tmp_path):
    class Full(io.BytesIO):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert install(2)(5) == 10
    assert not list(tmp_path.rglob("*.nbi"))
