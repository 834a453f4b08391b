"""Pickles of release 0.2.0, whose classes have moved since."""

import importlib
import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import close

from solarnet_astropy import _old_names

DATA = Path(__file__).parent / "data"


def test_every_name_in_such_pickles_is_found():
    """If this fails after a class has moved, enter its new place in _old_names.py."""
    for line in (DATA / "pickled_names.txt").read_text().splitlines():
        module, *names = line.split()
        for name in names:
            assert callable(pickle.loads(f"csolarnet_astropy.{module}\n{name}\n.".encode()))


def test_the_table_leads_to_real_modules_and_hides_none():
    root = Path(_old_names.__file__).parent
    for old, new in _old_names._MODULES.items():
        assert not (root / f"{old.replace('.', '/')}.py").exists()
        assert (root / f"{new.replace('.', '/')}.py").exists()
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("solarnet_astropy.wcs._absent")


def test_stored_objects_give_the_numbers_that_they_gave():
    pytest.importorskip("astropy", minversion="8")  # the pickle holds astropy's objects too
    pytest.importorskip("dask")
    old = pickle.loads(lzma.decompress((DATA / "0.2.0.pickle.xz").read_bytes()))
    expected = old["expected"]
    for observation in (old["file"][0], old["window"]):
        close(observation.data, expected["data"])
    close(old["binned"].data, expected["binned"])
    close(np.asarray(old["lazy"].data), expected["data"][:, 2:5])
    close(old["result"].evaluate().value, expected["model"], rtol=1e-10)
    close(old["component"].line_intensity().value, expected["radiance"], rtol=1e-10)
    close(old["wcs"](1, 2, 3, 0), expected["world"], 1e-9)
    close(old["edited wcs"](2), 73)
    assert old["region"].contains([2, 4], [2, 2]).tolist() == [True, False]
    assert (old["lists"]["SATPIXLIST"].to_mask() == np.isnan(expected["data"])).all()
    assert old["variables"]["MIRRPOS"].at(1, 0, 0, 0).value == 40000
