"""Paths are paths, and no write replaces what the output depends on."""

import gzip
import io
import os
import shutil
import stat
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from support import close, header

import solarnet_astropy as sn
from solarnet_astropy.cli._main import main

posix = pytest.mark.skipif(os.name != "posix", reason="it needs POSIX files and names")
REGION = sn.Region.from_shape("circle", 5, 5, 3)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def spectra(level=1.0, names=("A", "B")):
    hdul = fits.HDUList()
    for name in names:
        head = header((5, 3), ("WAVE", "nm", 100, 1, 1), ("X", "m", 0, 1, 1), OBS_HDU=1, BUNIT="W")
        hdul.append(fits.ImageHDU(np.full((3, 5), level), head, name=name))
    return hdul


def result_of(window):
    level = sn.Parameter("c0", np.ones(window.shape[:-1]) * u.W)
    return sn.LevelP([sn.Component("Polynomial", [level])], parent=window)


@posix
@pytest.mark.parametrize(
    "name", ["a%20b", "x#1?;y", "é, ü", "~draft", "exposure=1", "a[1]*", "s3:c", "a\\b"]
)
def test_a_name_means_itself(name, capsys):
    for decoy in ("a b", "x", "a1"):
        sn.export(spectra(9), f"{decoy}.fits")
        shutil.copy(f"{decoy}.fits", f"{decoy}.asdf")
    for path in (f"{name}.fits", f"{name}.asdf", f"{name}.fits.gz"):
        sn.export(spectra(3), path)
        window = sn.open(path)[0]
        assert window.data[0, 0] == 3
        window.write(copy := f"{name}-copy{Path(path).suffix}")
        assert sn.open(copy)[0].data[0, 0] == 3
        result_of(window).write(fit := f"{name}-fit{Path(path).suffix}")
        close(sn.LevelP.read(fit).residuals().value, np.full((3, 5), 2))
    assert sn.SolarnetWCS(f"{name}.fits").pixel_shape == (5, 3)
    REGION.table.write(table := f"{name}-region.fits", format="solarnet-region")
    assert len(Table.read(table, format="solarnet-region")) == 1
    assert main(["export", f"{name}.fits", f"{name}/"]) == 0
    assert main(["info", f"{name}/{name}.asdf"]) == 0


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    sn.export(spectra(), "~/a.fits")
    result_of(sn.open("~/a.fits")[0]).write("~/b.asdf")
    close(sn.LevelP.read("~/b.asdf").residuals().value, np.zeros((3, 5)))
    assert main(["export", "~/a.fits", "~/out"]) == 0
    assert (home / "out" / "a.asdf").exists()
    assert [path.name for path in tmp_path.iterdir()] == ["home"]


@pytest.mark.parametrize("folder", ["données", "a,b", "a;b"])
@pytest.mark.parametrize("output", ["fit.fits", "fit.asdf"])
def test_a_reference_that_no_header_can_spell_gives_a_warning(folder, output):
    Path(folder).mkdir()
    sn.export(spectra(), f"{folder}/data.fits")
    result = result_of(sn.open(f"{folder}/data.fits")[0])
    with pytest.warns(sn.SolarnetWarning, match=r"cannot spell.*data\.fits"):
        result.write(output)
    result.write(f"{folder}/{output}")
    Path(output).replace(moved := f"{folder}/moved-{output}")
    for path in (f"{folder}/{output}", moved):
        close(sn.LevelP.read(path).residuals().value, np.zeros((3, 5)))


def refused(write, path):
    before = Path(path).read_bytes()
    with pytest.raises(sn.SolarnetError, match="write it to another"):
        write(path, overwrite=True)
    assert Path(path).read_bytes() == before


@pytest.mark.parametrize("name", ["data.fits", "data.fits.gz", "data.asdf"])
@pytest.mark.parametrize("windows", [("A",), ("A", "B")])
def test_nothing_is_written_over_the_data_that_it_was_made_from(name, windows):
    sn.export(spectra(names=windows), name)
    window = sn.open(name)[0]
    for write in (result_of(window).write, result_of(window[:2]).write, window[:2].write):
        refused(write, name)
    refused(lambda path, overwrite: sn.export(window[:2], path, overwrite=overwrite), name)


@posix
def test_nor_over_them_by_another_name_or_through_other_files():
    sn.export(spectra(), "data.fits")
    result_of(sn.open("data.fits")[0]).write("fit.fits")
    Path("link.asdf").symlink_to("data.fits")
    for path in ("data.fits", "link.asdf", f"../{Path.cwd().name}/data.fits"):
        refused(sn.LevelP.read("fit.fits").write, path)
        refused(lambda path, overwrite: sn.export("fit.fits", path, overwrite=overwrite), path)
    assert main(["export", "--overwrite", "fit.fits", "data.fits"]) == 1

    placeholder = spectra()[0].header
    placeholder.update(EXT_EXT="./data.fits;A", XNAXIS=2, XNAXIS1=5, XNAXIS2=3)
    fits.PrimaryHDU(None, placeholder).writeto("middle.fits")
    placeholder["EXT_EXT"] = "./middle.fits;A"
    fits.PrimaryHDU(None, placeholder).writeto("outer.fits")
    refused(lambda path, overwrite: sn.export("outer.fits", path, overwrite=overwrite), "data.fits")
    refused(sn.open("outer.fits")[0].write, "data.fits")


def test_nor_over_a_parent_that_was_assigned_or_that_changed_data_came_from():
    sn.export(spectra(), "data.fits")
    window = sn.open("data.fits")[0]
    result = sn.LevelP(result_of(window).components)
    result.parent = window
    refused(result.write, "data.fits")
    result_of(window[:2]).write("fit.fits")
    refused(sn.LevelP.read("fit.fits").write, "data.fits")


def test_nor_a_whole_over_any_of_its_parts():
    for n in range(2):
        (part := spectra(names="A"))[0].header.update(METADIM=2, CRPIX2=1 - 3 * n)
        part.writeto(f"part{n}.fits")
        result_of(sn.open(f"part{n}.fits")[0]).write(f"fit{n}.fits")
        fits.setval(f"fit{n}.fits", "METADIM", value=1)
    cards = {"EXTNAME": "A;METAHDU", "METADIM": -2, "METAFILS": "part?.fits", "OBS_HDU": 1}
    fits.PrimaryHDU(None, fits.Header(cards)).writeto("meta.fits")
    whole = sn.LevelP.read(["fit0.fits", "fit1.fits"])
    for n in range(2):
        refused(result_of(sn.open("meta.fits")[0]).write, f"part{n}.fits")
        refused(whole.write, f"part{n}.fits")
        refused(whole.write, f"fit{n}.fits")


@pytest.mark.parametrize("name", ["data.fits", "data.asdf"])
@pytest.mark.parametrize("window", ["A", ""])
def test_nor_the_fit_of_a_cube_over_the_file_of_that(name, window):
    sn.export(spectra(names=[window]), name)
    line = sn.Component("Polynomial", [sn.Parameter("c0", initial=0 * u.W)])
    result = sn.fit(sn.open(name)[0].cube[:2] * 2, [line], sigma=0.1)
    refused(result.write, name)
    for _ in range(2):
        result.write("fit.fits", overwrite=True)
    close(sn.LevelP.read("fit.fits").components[0].parameters[0].values.value, [2, 2], 1e-6)


def test_nor_over_data_that_have_moved_or_that_were_opened_otherwise():
    sn.export(spectra(), "old.fits")
    result = result_of(sn.open("old.fits")[0])
    path = Path("old.fits").rename("data.fits")
    refused(result.write, path)
    with fits.open(path) as hdul, io.FileIO(path) as file:
        for source in (hdul[1], fits.HDUList([hdul[0]]), file):
            refused(sn.open(source)[0].write, path)
    with path.open("r+b") as file:
        refused(lambda path, overwrite: sn.open(path)[0].write(file), path)


def test_nor_a_region_over_a_file_that_has_more():
    REGION.write("region.fits")
    with fits.open("region.fits") as hdul:
        fits.HDUList([*spectra(), hdul[1]]).writeto("data.fits")
    refused((~sn.Region.read("data.fits")).write, "data.fits")
    (~sn.Region.read("region.fits")).write("region.fits", overwrite=True)
    assert not sn.Region.read("region.fits").contains(5, 5)


def test_nor_a_pixel_list(raster_path):
    (pixels,) = sn.open(raster_path)[0].pixel_lists.values()
    refused(pixels.write, raster_path)
    for _ in range(2):
        pixels.write("list.fits", overwrite=True)


@posix
@pytest.mark.parametrize("name", ["absent/../data.fits", "new/", "loop", "a\0", "a" * 300, b"new"])
def test_a_name_that_leads_to_no_file_changes_nothing(name):
    sn.export(spectra(), "data.fits")
    Path("loop").symlink_to("loop")
    with pytest.raises(TypeError if isinstance(name, bytes) else sn.SolarnetError):
        sn.open("data.fits")[0].write(name, overwrite=True)
    assert sorted(map(str, Path().iterdir())) == ["data.fits", "loop"]
    assert (sn.open("data.fits").names, Path("loop").is_symlink()) == (("A", "B"), True)


def test_a_missing_folder_is_an_error_without_a_warning():
    sn.export(spectra(), "data.fits")
    with pytest.raises(sn.SolarnetError, match="cannot write"):
        sn.open("data.fits")[0].write("absent/data.fits")


def test_nor_a_stack_over_any_of_its_parts():
    for n in range(2):
        sn.sample.raster((4, 4, 4), windows=1, number=n).writeto(f"{n}.fits")
    stack = sn.concatenate(sn.open(f"{n}.fits")[0] for n in range(2))
    for path in ("0.fits", "1.fits"):
        refused(stack[:, :2].write, path)
        refused(lambda path, overwrite: sn.export(stack, path, overwrite=overwrite), path)


@pytest.mark.parametrize("ending", ["fits", "asdf"])
def test_a_file_may_be_replaced_by_all_of_itself(ending):
    sn.export(spectra(3), data := f"data.{ending}")
    refused(lambda path, overwrite: sn.export(path, path, windows=0, overwrite=overwrite), data)
    with sn.open(data) as file:
        file[0].data[0, 0] = 5
        sn.export(file, data, overwrite=True)
    assert [window.data[0, 0] for window in sn.open(data)] == [5, 3]
    result = result_of(sn.open(data)[1])
    for _ in range(3):
        result.write(fit := f"fit.{ending}", overwrite=True)
        result = sn.LevelP.read(fit)
    close(result.residuals().value, np.full((3, 5), 2))


def test_the_command_does_not_replace_one_input_with_another(capsys):
    sn.export(spectra(1), "a.fits")
    sn.export(spectra(2), "a.asdf")
    assert main(["export", "--overwrite", "a.fits", "a.asdf", "."]) == 1
    assert sn.open("a.asdf")[0].data[0, 0] == 2
    shutil.copy("a.fits", "a_fit.fits")
    assert main(["fit", "--overwrite", "a.fits", "a_fit.fits"]) == 1
    assert "it would replace a_fit.fits" in capsys.readouterr().err


@posix
def test_what_is_not_a_regular_file_is_neither_replaced_nor_waited_for():
    os.mkfifo("pipe.fits")
    with pytest.raises(sn.SolarnetError, match="not a regular file"):
        REGION.write("pipe.fits", overwrite=True)
    with pytest.raises(sn.SolarnetError, match="is a pipe"):
        sn.open("pipe.fits")
    assert stat.S_ISFIFO(Path("pipe.fits").stat().st_mode)


@posix
def test_an_overwrite_keeps_owner_group_and_links():
    REGION.write(path := Path("a.fits"))
    groups = [group for group in os.getgroups() if group != os.getgid()]
    if os.getuid() and not groups:
        pytest.skip("this user can give a file to no other owner or group")
    owner, group = (os.getuid(), groups[0]) if os.getuid() else (1234, 4321)
    os.chown(path, owner, group)
    os.utime(path, (0, 0))
    Path("link.fits").symlink_to(path)
    (~REGION).write("link.fits", overwrite=True)
    assert (path.stat().st_uid, path.stat().st_gid) == (owner, group)
    assert path.stat().st_mtime > 0
    assert not sn.Region.read(path).contains(5, 5)


def test_compressed_outputs():
    REGION.write("a.fits.GZ")
    content = Path("a.fits.GZ").read_bytes()
    assert content[10:17] == b"a.fits\0"
    assert gzip.decompress(content).startswith(b"SIMPLE")
    with pytest.raises(sn.SolarnetError, match=r"\.zip is not written"):
        REGION.write("a.fits.zip")
