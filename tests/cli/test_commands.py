import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from support import close, spice_reference, verify_fits

import solarnet_astropy as sn
from solarnet_astropy.hdu._loaders import PlainImage


def repeats(count):
    for number in range(count):
        hdul = sn.sample.raster((24, 30, 12), windows=1, number=number)
        hdul.writeto(name := hdul[0].header["FILENAME"])
        yield name


def test_demo_prints_what_wcslib_and_the_tables_give(run):
    code, out, err = run("demo")
    assert (code, err) == (0, "")
    with fits.open(next(Path("solarnet-demo").glob("solo_L2*.fits"))) as hdul:
        x, y, *_ = spice_reference(hdul, [24, 100, 12, 0])
    assert re.search(rf" corrected +Tx {x:.3f}  Ty {y:.3f}", out)
    assert "are the same" in out
    assert "MIRRPOS" in out
    close(list(map(float, re.search(r"found (\S+), (\S+)", out).groups())), [14, -9], 0.25)
    lines = sn.LevelP.read("solarnet-demo/lines.asdf").components
    neon, magnesium = (line.line_intensity()[0, 35:50, 40:60].sum() for line in lines[:2])
    close(magnesium / neon, 2 * 0.07 / 0.5, 0.005)  # in the active region
    code, _, err = run("demo", "solarnet-demo")
    assert code == 1
    assert "overwrite" in err


def test_the_module_runs_and_errors_are_one_line(tmp_path):
    command = [sys.executable, "-m", "solarnet_astropy", "info", "absent.fits"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=False)
    assert done.returncode == 1
    assert done.stderr == "solarnet-astropy: error: absent.fits: No such file or directory\n"


def test_usage(run):
    assert run()[0] == run("fit", "a", "--jobs", "0")[0] == 2
    assert "solarnet_metadata" in run("check", "--help")[1]
    assert sn.__version__ in run("--version")[1]


def test_an_interruption_has_its_own_code(run, raster_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(fits, "open", interrupt)
    assert run("info", raster_path) == (130, "", "solarnet-astropy: interrupted\n")


def test_info(run, raster, raster_path):
    code, out, err = run("info", "--json", raster_path, "absent.fits", raster_path)
    assert (code, err.count("\n"), out.count("\n")) == (1, 1, 2)
    window, head = json.loads(out.splitlines()[0])["observations"][1], raster[1].header
    assert (window["name"], window["shape"]) == ("C III 977", [1, 24, 20, 12])
    close(window["wavelength_nm"], head["CRVAL3"] + head["CDELT3"] * np.array([-11.5, 11.5]), 1e-9)
    close(
        [item["largest"] for item in window["distortions"]], [head["CWERR1"], head["CWERR2"]], 1e-9
    )
    out = run("info", raster_path)[1]
    assert "MIRRPOS" in out
    assert "SATPIXLIST[C III 977] (6 rows)" in out


def test_info_reads_no_image(run, raster_path, monkeypatch):
    read, shapes = PlainImage.__call__, []

    def watched(image):
        shapes.append(read(image).shape)
        return read(image)

    monkeypatch.setattr(PlainImage, "__call__", watched)
    assert run("info", raster_path)[0] == 0
    assert set(shapes) == {(12,)}  # the jitter tables


def test_control_characters_do_not_reach_the_terminal(run, raster_path):
    raster_path.write_bytes(raster_path.read_bytes().replace(b"O VI 1032", b"O\x1b[2J\x07103"))
    for arguments in (["info"], ["info", "--json"], ["check"]):
        _, out, err = run(*arguments, raster_path)
        assert raster_path.name in out
        assert not set(out + err) & set("\x1b\x07")


def test_export(run, raster, raster_path):
    assert run("export", raster_path, "one.asdf", "--window", "1")[0] == 0
    assert sn.open("one.asdf").names == ("C III 977",)
    assert run("export", raster_path, "one.asdf")[0] == 1
    assert run("export", "one.asdf", "one.fits")[0] == 0
    np.testing.assert_array_equal(fits.getdata("one.fits"), raster[1].data)
    assert "must be a folder" in run("export", "one.fits", raster_path, "two.asdf")[2]
    code, _, err = run("export", "one.fits", "one.asdf", "shared", "--overwrite")
    assert (code, "another of the files" in err) == (1, True)
    assert [path.name for path in Path("shared").iterdir()] == ["one.asdf"]


@pytest.mark.parametrize("layout", ["solarnet", "idl"])
def test_fit_carries_on_past_a_bad_file_and_skips_finished_ones(run, raster_path, layout):
    Path("bad.fits").write_bytes(b"\0" * 3000)
    code, _, err = run("fit", "bad.fits", raster_path, "-o", "out", "--jobs", 1, "--layout", layout)
    assert (code, err.count("\n"), "bad.fits" in err) == (1, 1, True)
    (made,) = Path("out").iterdir()
    assert made.name == raster_path.name.replace("_L2_", "_L3_")
    verify_fits(made)
    results = sn.open(made).results
    for result, window in zip(results, sn.open(raster_path), strict=True):
        close(result.evaluate(), sn.fit(window).evaluate(), rtol=1e-6)
        close(np.median(result.reduced_chi2()), 1, 0.15)
    stamp = made.stat().st_mtime_ns
    code, out, _ = run("fit", raster_path, "-o", "out")
    assert (code, "skipped" in out, made.stat().st_mtime_ns) == (0, True, stamp)
    assert run("check", "--strict", made)[0] == 0
    assert "O VI" in run("info", made)[1]


def test_fit_names_windows_without_lines_and_clashing_results(run, raster):
    raster[1].data[:] = np.random.default_rng(0).normal(0, 1e-3, raster[1].data.shape)
    raster.writeto("renamed.fits")
    shutil.copy("renamed.fits", "copy.fits")
    code, _, err = run("fit", "renamed.fits", "copy.fits")
    assert code == 1
    assert re.search("copy.fits: its result.*\n.*warning.*C III 977.*no emission line", err)
    assert "nothing to fit" in run("fit", "copy.fits", "--window", "1", "--overwrite")[2]


@pytest.mark.slow
def test_quicklook_draws_three_maps_and_a_movie_of_each(run):
    ffmpeg, image = pytest.importorskip("imageio_ffmpeg"), pytest.importorskip("PIL.Image")
    files = list(repeats(2))
    assert run("quicklook", *files, "-o", "pictures")[::2] == (0, "")
    names = sorted(path.name for path in Path("pictures").iterdir())
    assert len(names) == 9
    with image.open(next(Path("pictures").glob("*vel*.jpg"))) as picture:
        assert picture.format == "JPEG"
    movie = str(next(Path("pictures").glob("*int*.mp4")))
    frames, seconds = ffmpeg.count_frames_and_secs(movie)
    assert frames == 2
    assert 0.2 <= seconds <= 0.4
    assert run("quicklook", *files, "-o", "pictures")[1].count("skipped") == 9


def test_quicklook_of_a_result_with_no_spice_name(run, raster):
    pytest.importorskip("matplotlib")
    del raster[0].header["FILENAME"]
    window = sn.open(raster)[0]
    sn.fit(window).write("mine.asdf")
    sn.fit(window, [sn.Component.background()]).write("flat.fits")
    code, _, err = run("quicklook", "mine.asdf", "flat.fits", "--format", "png")
    assert (code, "no line to draw" in err) == (0, True)
    assert sorted(path.stem[-3:] for path in Path().glob("mine*.png")) == ["int", "vel", "wid"]


def test_a_missing_extra_says_what_to_install(run, raster_path, monkeypatch):
    for name in ("matplotlib", "matplotlib.figure", "distributed"):
        monkeypatch.setitem(sys.modules, name, None)
    assert re.search(r"pip install.*\[plot\]", run("quicklook", raster_path)[2])
    assert "[dask]" in run("fit", raster_path, "--scheduler", "tcp://127.0.0.1:1")[2]
