"""Broken files get a quick, clear error, and writing never loses anything."""

import gzip
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from support import cells, file_of, header

import solarnet_astropy as sn

READERS = [sn.open, sn.SpiceWCS.from_file, sn.PixelList.read, sn.Region.read, sn.LevelP.read]
posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and /proc")


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"<html>Not found</html>",
        bytes(range(256)) * 40,
        b"SIMPLE  =  T",
        gzip.compress(b"SIMPLE" * 999)[:30],
        b"#ASDF 1.0.0\n[",
    ],
    ids=["empty", "html", "binary", "cut header", "cut gzip", "cut asdf"],
)
def test_not_fits(tmp_path, reader, content):
    (tmp_path / "bad.fits").write_bytes(content)
    with pytest.raises(sn.SolarnetError, match="bad.fits"):
        reader(tmp_path / "bad.fits")


def test_wrong_arguments(tmp_path, raster):
    with pytest.raises(FileNotFoundError, match="gone.fits"):
        sn.open(tmp_path / "gone.fits")
    for source in (tmp_path, fits.HDUList(), "https://example.invalid/a.fits"):
        with pytest.raises(sn.SolarnetError):
            sn.open(source)
    for call in (
        lambda: sn.open(3),
        lambda: sn.SolarnetWCS(3),
        lambda: sn.SolarnetWCS(raster[0], distortions=[3]),
    ):
        with pytest.raises(TypeError, match="not int"):
            call()
    for hdu, message in (
        (99, "0 'O VI 1032'"),
        ("WCSDVARR", "version 1.*version 2"),
        (("WCSDVARR", 3), "no HDU"),
    ):
        with pytest.raises(sn.SolarnetError, match=message):
            sn.SpiceWCS.from_file(raster, hdu)


@pytest.mark.parametrize("cut_in", ["data", "header"])
def test_truncation_loses_only_what_is_gone(raster_path, raster, cut_in):
    with fits.open(raster_path) as hdul:
        place = hdul.fileinfo(1)
    raster_path.write_bytes(
        raster_path.read_bytes()[: place["datLoc" if cut_in == "data" else "hdrLoc"] + 1000]
    )
    with pytest.warns(sn.SolarnetWarning, match="truncated"):
        file = sn.open(raster_path)
    np.testing.assert_array_equal(file[0].data, raster[0].data)
    if cut_in == "data":
        with pytest.raises(sn.SolarnetError, match="HDU 1 'C III 977'.*truncated"):
            _ = file[1].data


def test_a_file_that_changes_is_not_misread(raster_path):
    window = sn.open(raster_path)[0]
    sn.sample.raster((4, 4, 4)).writeto(raster_path, overwrite=True)
    with pytest.raises(sn.SolarnetError, match="changed after it was opened"):
        _ = window.data


def run(code, *arguments):
    command = [sys.executable, "-B", "-c", textwrap.dedent(code), *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(
        command, capture_output=True, text=True, timeout=120, env=environment, check=False
    )


@pytest.mark.slow
@posix
def test_huge_claims_fail_within_a_cap_on_memory_and_time(tmp_path, raster):
    table = cells("T", {"K": [1.0, 2]}, WCSN1="PIXEL-TO-PIXEL")
    file_of(np.zeros(2), header(VAR_KEYS="T;K"), table).writeto(tmp_path / "tdim.fits")
    content = (tmp_path / "tdim.fits").read_bytes()
    (tmp_path / "tdim.fits").write_bytes(
        content.replace(b"'(2)     '          ", b"'(99999999,9999999)'")
    )
    (tmp_path / "naxis.fits").write_bytes(
        content.replace(b"NAXIS1  =" + b"2".rjust(21), b"NAXIS1  =" + b"9999999999999".rjust(21))
    )
    raster[0].data = None
    raster[0].header.update({"XNAXIS": 4} | {f"XNAXIS{n}": 12 * 10**9 for n in (1, 2, 3, 4)})
    del raster[0].header["CWDIS*"], raster[0].header["DW*"]
    raster.writeto(tmp_path / "xnaxis.fits")
    result = run(
        """
        import os, resource, sys
        import solarnet_astropy as sn
        from astropy.table import Table
        from solarnet_astropy.observation.noise._formula import Formula
        os.chdir(sys.argv[1])
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
        huge = sn.open("xnaxis.fits")[0]
        for attempt in (
            lambda: sn.open("tdim.fits")[0].variables["K"],
            lambda: sn.open("naxis.fits")[0].data,
            lambda: huge.pixel_lists["SATPIXLIST"].to_mask(),
            lambda: huge.variables["T_GRAT"].broadcast(),
            lambda: Table.read("xnaxis.fits", format="solarnet-varkeys", referrer=0),
            lambda: huge.wcs.to_fits_wcs(),
            lambda: huge.cube,
            lambda: sn.fit(huge),
            lambda: Formula("(" * 900 + "1" + ")" * 900, "SIGMADAT"),
            lambda: Formula("1+" * 10**6 + "1", "SIGMADAT"),
        ):
            try:
                attempt()
            except sn.SolarnetError:
                print("refused")
        """,
        tmp_path,
    )
    assert result.stdout.split() == ["refused"] * 10, result.stderr


RESULT = "sn.LevelP([sn.Component('Polynomial', [sn.Parameter('c0', mask)])])"
WRITERS = {
    "list.fits": "sn.PixelList.from_mask(mask, 'MASKPIXLIST').write(path, overwrite)",
    "region.fits": "sn.Region.from_shape('circle', 1, 2, 3).write(path, overwrite)",
    "fit.fits": f"{RESULT}.write(path, overwrite)",
    "fit.asdf": f"{RESULT}.write(path, overwrite)",
    "export.asdf": "sn.export(sn.sample.raster((4, 9, 3), windows=1), path, overwrite=overwrite)",
}


@pytest.mark.slow
@posix
@pytest.mark.parametrize(
    "fault", ["full disk", pytest.param("killed", marks=pytest.mark.exhaustive)]
)
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, fault):
    calls = "\n".join(
        f"attempt({name!r}, lambda path, overwrite: {call})" for name, call in WRITERS.items()
    )
    for name in WRITERS:
        (tmp_path / name).write_text("old")
    result = run(
        f"""
import os, resource, signal, sys
import numpy as np
import solarnet_astropy as sn
os.chdir(sys.argv[1])
mask = np.eye(40)
def attempt(path, write):
    try:
        write(path, False)
    except FileExistsError:
        print("kept", flush=True)
    if os.fork():
        print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
        return
    signal.signal(signal.SIGXFSZ, signal.{"SIG_DFL" if fault == "killed" else "SIG_IGN"})
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
    try:
        write(path, True)
    except sn.SolarnetError:
        os._exit(3)
    os._exit(0)
{calls}
""",
        tmp_path,
    )
    assert result.stdout.split() == ["kept", "-25" if fault == "killed" else "3"] * len(WRITERS), (
        result.stderr
    )
    assert [(tmp_path / name).read_text() for name in WRITERS] == ["old"] * len(WRITERS)
    if fault == "full disk":
        assert len(list(tmp_path.iterdir())) == len(WRITERS)


def test_overwriting_keeps_permissions_and_works_without_links(tmp_path, monkeypatch):
    def no_links(*_):
        raise OSError

    region, path = sn.Region.from_shape("circle", 1, 2, 3), tmp_path / "a.fits"
    monkeypatch.setattr(os, "link", no_links)
    region.write(path)
    path.chmod(0o600)
    mode = path.stat().st_mode
    region.write(path, overwrite=True)
    assert path.stat().st_mode == mode
    with pytest.raises(sn.SolarnetError, match="cannot write"):
        region.write(tmp_path / "no" / "folder.fits")


@posix
def test_no_file_stays_open(raster_path, tmp_path):
    import gc

    def use():
        with sn.open(raster_path) as file:
            sn.fit(file[0]).write(tmp_path / "fit.asdf")
        sn.LevelP.read(tmp_path / "fit.asdf").residuals()
        return sn.SpiceWCS.from_file(raster_path), Table.read(
            raster_path, format="solarnet-varkeys", referrer=0
        )

    kept = use()
    gc.collect()
    targets = [link.resolve() for link in Path("/proc/self/fd").iterdir()]
    assert len(kept[1]) == 12
    assert [target for target in targets if tmp_path in target.parents] == []
