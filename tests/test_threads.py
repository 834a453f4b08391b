"""Threads and processes: no waiting in a circle, no shared warnings, and errors that travel."""

import inspect
import os
import pickle
import random
import subprocess
import sys
import threading
import traceback
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDSlicingMixin
from astropy.table import Table
from support import sampled

import solarnet_astropy as sn
from solarnet_astropy import exceptions
from solarnet_astropy._reporting import quiet, warn
from solarnet_astropy.io._checks import check_file

PIXEL = (3, 4, 5, 0)


def together(*works):
    """Run each on its own thread and return the results. A deadlock fails, and does not hang."""
    results, start = [None] * len(works), threading.Barrier(len(works))

    def run(n):
        start.wait()
        try:
            results[n] = works[n]()
        except BaseException as error:
            results[n] = error

    threads = [threading.Thread(target=run, args=[n], daemon=True) for n in range(len(works))]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(120)
            assert not thread.is_alive(), traceback.format_stack(
                sys._current_frames()[thread.ident]
            )
    finally:
        sys.setswitchinterval(interval)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results


def reading_calls(folder, file, result):
    """Each public way of reading, as a call that gives something to compare."""
    path, region = folder / "raster.fits", folder / "region.fits"
    return {
        "repr": lambda: repr(file),
        "html": file._repr_html_,
        "check": lambda: check_file(file),
        "header": lambda: file[1].header.tostring(),
        "data": lambda: file[0].data,
        "mask": lambda: file[1].mask,
        "uncertainty": lambda: file[0].uncertainty.array,
        "cube": lambda: file[1].cube[0, 2].data,
        "history": lambda: len(file[0].history),
        "study": lambda: repr(file[0].study),
        "world": lambda: file[0].wcs.pixel_to_world(*PIXEL)[0].Tx.value,
        "pixel": lambda: file[1].wcs.invert(*file[1].wcs(*PIXEL)),
        "pipeline": lambda: file[0].wcs.forward_transform(*PIXEL),
        "variables": lambda: file[1].variables["MIRRPOS"].broadcast(),
        "lists": lambda: [pixels.to_mask() for pixels in file[0].pixel_lists.values()],
        "crop": lambda: file[0].crop(wavelength=[103.1, 103.2] * u.nm).data,
        "rebin": lambda: file[1].rebin((1, 1, 2, 1)).data,
        "pickle": lambda: pickle.loads(pickle.dumps(file[0])).data,
        "sequence": lambda: sn.open_sequence([path], 0)[0].data,
        "SpiceWCS": lambda: sn.SpiceWCS.from_file(path, 1)(*PIXEL),
        "PixelList": lambda: len(sn.PixelList.read(path, "SATPIXLIST[O VI 1032]")),
        "table": lambda: Table.read(path, format="solarnet-varkeys", referrer=0)["MIRRPOS"].value,
        "Region": lambda: sn.Region.read(region).area,
        "LevelP": lambda: sn.LevelP.read(folder / "fit.asdf").chi2,
        "residuals": lambda: result.residuals().value,
        "result's WCS": lambda: result.wcs(3, 4, 0),
        "units": lambda: str(sn.units.parse("W/m2/sr/nm")),
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("threads")
    sn.sample.raster((24, 20, 12), windows=2).writeto(path := folder / "raster.fits")
    sn.export(path, folder / "raster.asdf")
    sn.Region.from_shape("circle", 5, 5, 3).write(folder / "region.fits")
    window = sn.open(path)[0]
    level = sn.Parameter("c0", np.ones((1, 20, 12)) * window.unit)
    result = sn.LevelP([sn.Component("Polynomial", [level])], parent=window)
    result.write(folder / "fit.fits")
    result.write(folder / "fit.asdf")
    return folder


@pytest.mark.parametrize("name", sampled(["raster.fits", "raster.asdf", "list"]))
def test_every_reading_call_from_three_threads(folder, name):
    with fits.open(folder / "raster.fits") as hdul:

        def calls():
            file = sn.open(hdul if name == "list" else folder / name)
            return reading_calls(folder, file, sn.LevelP.read(folder / "fit.fits"))

        shared = calls()

        def shuffled(seed):
            order = random.Random(seed).sample(list(shared), len(shared))
            return lambda: {key: shared[key]() for key in order}

        with quiet():
            filters = list(warnings.filters)
        found = together(*map(shuffled, range(3)))
        assert warnings.filters == filters
        expected = {key: call() for key, call in calls().items()}
    for answers in found:
        np.testing.assert_equal(answers, expected)
        assert answers["data"] is found[0]["data"]  # or one thread's edit would be lost


def test_a_quiet_thread_neither_silences_nor_collects_for_another():
    inside, done = threading.Event(), threading.Event()

    def hushed():
        with quiet() as held:
            inside.set()
            done.wait(60)
            warn("ours, held")
            warnings.warn("a library's, dropped", stacklevel=1)
        return held

    def loud():
        inside.wait(60)
        warn("ours, shown")
        warnings.warn("the user's", stacklevel=1)
        done.set()

    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        assert together(hushed, loud)[0] == ["ours, held"]
    assert [str(item.message) for item in shown] == ["ours, shown", "the user's"]


def test_only_the_command_itself_swaps_the_warning_filters():
    root = Path(sn.__file__).parent
    texts = {path: path.read_text(encoding="utf-8") for path in root.rglob("*.py")}
    assert [path.name for path, text in texts.items() if "catch_warnings(" in text] == ["_main.py"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_process_does_not_wait_for_its_parents_threads():
    code = """
import os, signal, threading
from solarnet_astropy._threads import LIBRARY_LOCK, cached_property
parent, inside = os.getpid(), threading.Event()
class Slow:
    @cached_property
    def value(self):
        with LIBRARY_LOCK:
            if os.getpid() == parent:
                inside.set()
                threading.Event().wait()
        return 7
slow = Slow()
threading.Thread(target=lambda: slow.value, daemon=True).start()
inside.wait()
if not os.fork():
    signal.alarm(20)
    os._exit(slow.value)
os._exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-W", "ignore", "-c", code]).returncode == 7


def test_every_error_pickles_and_shows_its_public_class():
    support = pytest.importorskip("tblib.pickling_support")  # which dask turns on
    kinds = {kind for kind in vars(exceptions).values() if inspect.isclass(kind)}
    kinds = {kind for kind in kinds if issubclass(kind, sn.SolarnetError)}
    assert len(kinds) > 5
    for kind in kinds:
        error = kind("a.fits: the cause")
        support.install(error)
        again, its_kind = pickle.loads(pickle.dumps((error, kind)))
        assert (type(again), its_kind, str(again)) == (kind, kind, "a.fits: the cause")
        (shown,) = traceback.format_exception_only(again)
        assert shown.startswith("solarnet_astropy.exceptions.SolarnetError")


def test_a_cube_keeps_its_meta_while_it_is_sliced(raster, monkeypatch):
    cube, seen = sn.open(raster)[0].cube, []
    meta, slice_arrays = cube.meta, NDSlicingMixin.__getitem__

    def watched(self, item):
        seen.append(cube.meta is meta)
        return slice_arrays(self, item)

    monkeypatch.setattr(NDSlicingMixin, "__getitem__", watched)
    assert cube[:, 2:5].shape == (1, 3, 20, 12)
    assert seen == [True]
