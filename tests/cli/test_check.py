"""Each fault that check should find, put into a sound file or met in a real one."""

import json
import re
from pathlib import Path

import pytest
from astropy.io import fits
from support import rows

import solarnet_astropy as sn


def findings(run, path, *options):
    code, out, _ = run("check", "--json", *options, path)
    report = json.loads(out)
    assert report["ok"] == (code == 0)
    return code, "\n".join(f"{item['severity']}: {item['message']}" for item in report["findings"])


def test_a_sound_file(run, raster_path):
    code, out, _ = run("check", "--strict", raster_path)
    assert (code, out) == (0, f"{raster_path}: 0 errors, 0 warnings, 0 notes\n")


def test_a_generous_bound_on_a_distortion_is_no_fault(run, raster):
    raster[0].header["CWERR1"] = 99
    raster.writeto("generous.fits")
    code, text = findings(run, "generous.fits", "--strict")
    assert (code, text[:5]) == (0, "note:")


def shorten(hdu):
    hdu.data = hdu.data[:-1]


FAULTS = {
    r"error: .*VAR_KEYS.*no HDU 'VARIABLE": lambda h: h.pop(2),
    r"error: .*DW2.*EXTVER 2, which is missing": lambda h: h.pop(4),
    r"error: .*11 values.*NAXIS1 is 12": lambda h: shorten(h[3]),
    r"warning: .*CWERR1: 0.01, but": lambda h: h[0].header.update(CWERR1=0.01),
    r"warning: .*DATE-AVG: 'N/A' is not": lambda h: h[0].header.update({"DATE-AVG": "N/A"}),
    r"warning: .*is not a position": lambda h: h[0].header.update(DSUN_OBS=0.0),
    r"warning: .*CWDIS1A.*'Spline'": lambda h: h[0].header.update(CTYPE1A="X", CWDIS1A="Spline"),
    r"error: .*MIRRPOS.*divide": lambda h: setattr(h[0], "data", h[0].data[..., :7]),
    r"error: .*SATPIXLIST.*row 1": lambda h: h[5].data["DIMENSION2"].put(0, 21),
    r"error: .*has no 'ABSENT'": lambda h: h[0].header.update(PIXLISTS=f"{h[5].name};ABSENT"),
    r"error: .*SIGMADAT": lambda h: h[0].header.update(SIGMADAT="sqrt(data"),
    r"error: .*row 1.*blob": lambda h: h.append(rows("REGION", SHAPE=["blob"], X=[1], Y=[1])),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_of_observations(run, raster, message):
    FAULTS[message](raster)
    raster.writeto("faulty.fits")
    code, text = findings(run, "faulty.fits", "--strict")
    assert code == 1
    assert re.search(message, text), text


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"CMP_NP1": 4}, "error: .*CMP_NP1"),
        ({"PUNIT1C": "km/s"}, "warning: .*PUNIT1C"),
        ({"PUNIT1A": None}, "warning: .*PUNIT1A: missing"),
        ({"CMPTYP1": "Mine"}, "note: .*'Mine' cannot be evaluated"),
        ({"RESIDEXT": "ABSENT"}, "error: .*RESIDEXT"),
    ],
)
def test_faults_of_results(run, raster_path, cards, message):
    sn.fit(sn.open(raster_path)[0]).write("fit.fits")
    with fits.open("fit.fits", "update") as hdul:
        for key, value in cards.items():
            hdul[0].header.remove(key) if value is None else hdul[0].header.set(key, value)
    assert re.search(message, text := findings(run, "fit.fits")[1]), text


def test_a_file_of_results_that_was_cut_between_hdus(run, raster_path):
    assert run("fit", raster_path, "--output", "out")[0] == 0
    content = (path := next(Path("out").iterdir())).read_bytes()
    assert findings(run, path, "--strict") == (0, "")
    sn.LevelP.read(path, 0).write("one.fits")
    assert findings(run, "one.fits", "--strict") == (0, "")
    with fits.open(path) as hdul:
        starts = {hdu.name: hdu.fileinfo()["hdrLoc"] for hdu in hdul}
    for first_lost, message in {
        "O VI 1032 area errors": "error: .*AERREXT",
        "O VI 1032": "error: .*placeholder",
        "VARIABLE_KEYWORDS": "error: .*VAR_KEYS",
        "WCSDVARR": "error: .*EXTVER 2, which is missing",
        "C III 977 results": "warning: .*NWIN: 2, but the file has 1",
        "SATPIXLIST[C III 977]": "error: .*PIXLISTS",
    }.items():
        path.write_bytes(content[: starts[first_lost]])
        assert re.search(message, text := findings(run, path)[1]), text


def test_a_result_whose_data_were_replaced(run, raster):
    raster.writeto("data.fits")
    sn.fit(sn.open("data.fits")[0]).write("fit.fits")
    raster[0].data = raster[0].data * 2
    raster.writeto("data.fits", overwrite=True)
    assert re.search("warning: .*DATAEXT.*other values", findings(run, "fit.fits")[1])


def test_a_truncated_file(run, raster_path):
    raster_path.write_bytes(raster_path.read_bytes()[:-6000])
    assert re.search("error: .*truncated", findings(run, raster_path)[1])
    raster_path.write_bytes(b"")
    assert findings(run, raster_path) == (1, f"error: {raster_path}: the file is empty")


@pytest.mark.parametrize(
    ("pattern", "messages"),
    [
        ("spice/solo_L2_spice-n-ras-db*", ["data were removed"]),
        ("spice/solo_L2r_*", ["AXIS.2 is beyond", "fewer than 4 axes", "has no data"]),
        ("spice/spicefit*", ["CMP_NP1", "FITCMP", "[Cc]hi", "VARIABLE_KEYWORDS", "WCSDVARR"]),
        ("spice/L3_official*2025*", ["error: .*SIGMADAT"]),
        ("sst/crisp_8542*", ["HIERARCH", "CDELT"]),
    ],
)
def test_known_faults_of_real_files(run, real, pattern, messages):
    text = findings(run, min(real.glob(pattern)))[1]
    assert [message for message in messages if not re.search(message, text)] == [], text


@pytest.mark.parametrize("pattern", ["solo_L2_spice-n-exp*", "rebuilt_raster.fits"])
def test_sound_real_files(run, real, pattern):
    assert findings(run, min((real / "spice").glob(pattern)))[0] == 0
