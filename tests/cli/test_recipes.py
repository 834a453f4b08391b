"""What fit does besides fitting, and what quicklook draws besides lines."""

import weakref

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from fitting.spectra import stacked
from maps.test_maps import wide_slit
from support import close, sampled, verify_fits

import solarnet_astropy as sn
from solarnet_astropy.cli._main import main
from solarnet_astropy.io import _level3
from solarnet_astropy.levelp._result import stored_of


def saved(hdul, folder):
    hdul.writeto(path := folder / hdul[0].header["FILENAME"])
    return str(path)


@pytest.mark.parametrize("bins", sampled(["4", "4,1", "1,1,4,1"], 3))
def test_the_options_do_what_the_functions_do(tmp_path, bins):
    path = saved(sn.sample.study((64, 12), windows=2, spikes=2e-3), tmp_path)
    options = ["--despike", "--bin", bins, "--skew", "-10,5", "--detrend-by", "medians"]
    assert main(["fit", path, "-o", str(tmp_path / "out"), *options]) == 0
    target = next((tmp_path / "out").iterdir())
    for window, found in zip(sn.open(path).observations, sn.open(target).results, strict=True):
        result = sn.fit(window.despike().rebin((1, 1, 4, 1)), skew=[-10, 5] * u.arcsec / u.nm)
        close(stacked(found), stacked(result.detrend("medians")), rtol=1e-12)
        close(found.reduced_chi2(), result.chi2, rtol=1e-3)
    verify_fits(target)


def test_a_window_without_lines_is_not_counted(tmp_path, capsys):
    hdul = sn.sample.study((64, 24), spikes=0)
    hdul[1].data[:] = np.random.default_rng(0).normal(0.05, 0.1, hdul[1].data.shape)
    assert main(["fit", saved(hdul, tmp_path), "-o", str(tmp_path / "out"), "--skew", "auto"]) == 0
    assert "no emission line" in capsys.readouterr().err
    target = next((tmp_path / "out").iterdir())
    assert [result.header["NWIN"] for result in sn.open(target).results] == [2, 2]
    with fits.open(target) as written:
        assert all(hdu.verify_checksum() == 1 for hdu in written)


@pytest.mark.parametrize("option", ["--bin=0", "--bin=a", "--skew=3", "--detrend-by=cubic"])
def test_bad_options(option):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "a.fits", option])


@pytest.mark.slow
def test_several_processes_draw_the_same_pictures_and_lines_go_by_strength(tmp_path):
    window = sn.open(saved(sn.sample.study((40, 12), windows=4, spikes=0), tmp_path))[3]
    sn.fit(window, sn.find_lines(window)[::-1]).write(path := tmp_path / "a.fits")
    for jobs in "12":
        assert main(["quicklook", str(path), "-o", str(tmp_path / jobs), "--jobs", jobs]) == 0
    pictures = sorted((tmp_path / "1").iterdir())
    assert len(pictures) == 12
    assert all(p.read_bytes() == (tmp_path / "2" / p.name).read_bytes() for p in pictures)
    assert next(p for p in pictures if p.name.endswith("-00-int.jpg")).name.count("70-38") == 1


def test_a_wide_slit_gives_its_image(tmp_path):
    assert main(["quicklook", saved(wide_slit(5, 0)[0], tmp_path), "-o", str(tmp_path / "q")]) == 0
    assert [path.name[-13:] for path in (tmp_path / "q").iterdir()] == ["00-00-int.jpg"]


@pytest.mark.slow
def test_a_movie_that_fails_is_an_error_and_leaves_no_file(tmp_path, monkeypatch, capsys):
    program = tmp_path / "ffmpeg"
    program.write_text(
        '#!/bin/sh\nfor last; do :; done\necho cut > "${last#file:}"\necho full >&2\n'
    )
    program.chmod(0o700)
    monkeypatch.setattr(
        pytest.importorskip("imageio_ffmpeg"), "get_ffmpeg_exe", lambda: str(program)
    )
    paths = [saved(sn.sample.raster((24, 20, 6), windows=1, number=n), tmp_path) for n in range(2)]
    assert main(["quicklook", *paths, "-o", str(tmp_path / "q")]) == 1
    assert "ffmpeg failed: full" in capsys.readouterr().err
    program.unlink()
    assert main(["quicklook", *paths, "-o", str(tmp_path / "q")]) == 1
    assert f"ffmpeg did not start from {program}" in capsys.readouterr().err
    assert {path.suffix for path in (tmp_path / "q").iterdir()} == {".jpg"}


def test_no_window_is_kept_while_the_next_is_fitted(tmp_path, monkeypatch):
    earlier, fit = [], _level3.fit

    def watched(*arguments, **options):
        assert not any(reference() is not None for reference in earlier)
        result = fit(*arguments, **options)
        earlier.append(weakref.ref(stored_of(result).source))
        return result

    monkeypatch.setattr(_level3, "fit", watched)
    path = saved(sn.sample.raster((24, 8, 4), windows=3), tmp_path)
    assert (main(["fit", path, "-o", str(tmp_path / "out")]), len(earlier)) == (0, 3)
