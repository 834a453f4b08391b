"""What the headers and names say: the study, lost telemetry and sequences."""

import dataclasses
import io

import numpy as np
import pytest
from astropy.io import fits
from support import cells, file_of, rows

import solarnet_astropy as sn
from solarnet_astropy.spice._file_names import quicklook_stem

NAME = "solo_L2_spice-n-ras-db-int_20200602T081733_V01_12583760-007.fits"


def window(data=None, *extensions, **cards):
    data = np.ones((1, 4, 3, 2), "u2") if data is None else data
    return sn.open(file_of(data, fits.Header({"INSTRUME": "SPICE"} | cards), *extensions))[0]


@pytest.mark.parametrize(
    ("value", "name"),
    [
        (3, None),
        (4, "NOSPECTR"),
        (8, "CALMODE"),
        (16, "DBLEXPNO"),
        ("32", "DBLEXP"),
        (64, "DARKMAP"),
        (128.0, "BLACKLEV"),
    ],
)
def test_study_flags(value, name):
    flags = window(STUDYFLG=value).study.flags
    assert len(flags) == 6
    assert [key for key in flags if flags[key]] == [name] * bool(name)


def test_an_observation_in_two_programmes():
    first, second = window(
        OBS_ID="SSPI_1600_RF7_116_KKte_11f; SSPI_1600_CC1_111_KKte_12A"
    ).study.obs_ids
    assert first == {
        "instrument": "SSPI",
        "plan": "1600",
        "soop_type": "RF7",
        "soop_instance": "116",
        "observation_type": "KKte",
        "observation_instance": "11f",
    }
    assert second["soop_type"] == "CC1"


def test_a_header_that_says_nothing():
    assert window(OBS_ID="MISSING").study == sn.SpiceStudy("", "", None, None, {}, (), None)


def test_real_studies(real):
    for path in (real / "spice").glob("solo_L2_*.fits"):
        name = sn.SpiceFileName.parse(path)
        file = sn.open(path)
        assert str(name) == path.name
        assert name.dumbbells == any("Dumbbell" in item.study.window_type for item in file)
        study, header = file[0].study, fits.getheader(path)
        assert (study.spiobsid, study.rasterno) == (name.spiobsid, name.rasterno)
        assert study.study_type == {"exp": "Single Exposure", "ras": "Raster"}.get(
            name.study, "Sit-and-stare"
        )
        assert study.flags == {key: bool(header[key]) for key in study.flags}
        assert all(item["observation_type"] == header["OBS_TYPE"] for item in study.obs_ids)
        assert file[0].telemetry.complete is True


def test_file_names():
    name = sn.SpiceFileName("L2", "n", "ras", "20200602T081733", 1, 12583760, 7, True, True)
    assert (
        sn.SpiceFileName.parse(f"folder/{NAME}.gz") == window(FILENAME=NAME).study.file_name == name
    )
    assert str(name) == NAME
    plain = "solo_L1_spice-w-sit_20200602T081733_V12_5-100.fits"
    assert dataclasses.astuple(sn.SpiceFileName.parse(plain)) == (
        ("L1", "w", "sit", "20200602T081733", 12, 5, 100, False, False)
    )
    with pytest.raises(sn.SolarnetError, match="naming convention"):
        sn.SpiceFileName.parse(NAME.replace("ras", "map"))


def test_quicklook_names():
    name = sn.SpiceFileName.parse(NAME)
    stem = "solo_L3_spice-ql-O-VI-vel-n-ras-int_20200602T081733_V01_12583760-007{}-03-01-vel"
    assert quicklook_stem(name, "../O VI", "vel", 3, 1) == stem.format("")
    assert quicklook_stem(name, "O VI", "vel", 3, 1, last=12) == stem.format("-012")


def planes(name, first, last):
    ends = {"DIMENSION1": [1, 2], "DIMENSION2": [1, 3], "DIMENSION3": [first, last]}
    return rows(name, **ends, DIMENSION4=[1, 1], PIXTYPE=[1, 2])


def test_level_1_telemetry():
    data = np.ones((1, 4, 3, 2), "u2")
    data[0, 3] = data[0, 0, 0, 0] = 65535
    lost = cells("LOST_TELEMETRY", {"LOSTPKTS[W]": [0, 17, 18], "LOSTBINS[W]": [31]})
    found = window(
        data,
        lost,
        planes("APRXPLNPIXLIST[W]", 2, 3),
        planes("LOSTPLNPIXLIST[W]", 4, 4),
        VAR_KEYS="LOST_TELEMETRY;LOSTPKTS[W],LOSTBINS[W]",
        PIXLISTS="APRXPLNPIXLIST[W];,LOSTPLNPIXLIST[W];",
        **{"LEVEL": "L1", "BLANK": 65535, "COMPLETE": "I", "PCT_CMPL": 91.5, "LOSTPKTS": 3},
    )
    telemetry = found.telemetry
    assert (telemetry.complete, telemetry.percent_complete) == (False, 91.5)
    assert (telemetry.lost_packets.tolist(), telemetry.lost_bins.tolist()) == ([0, 17, 18], [31])
    assert telemetry.approximated.sum(axis=(0, 2, 3)).tolist() == [0, 6, 6, 0]
    np.testing.assert_array_equal(telemetry.lost, data == 65535)  # the unlisted pixel too
    np.testing.assert_array_equal(found.mask, telemetry.lost | telemetry.approximated)


def test_nothing_lost():
    telemetry = window(COMPLETE="C", NLOSTPIX=0).telemetry
    assert (telemetry.lost_packets.size, telemetry.lost_bins.size) == (0, 0)
    assert (telemetry.lost.sum(), telemetry.approximated.sum()) == (0, 0)
    assert window(COMPLETE="I", LOSTPKTS=0).telemetry.lost_packets.size == 0


def test_losses_that_the_file_does_not_locate_are_not_reported_as_none_lost():
    telemetry = window(LEVEL="L2", COMPLETE="I", NLOSTPIX=6, NAPRXPIX=6, LOSTBINS=2).telemetry
    assert telemetry == sn.SpiceTelemetry(False, None, None, None, None, None)


def test_telemetry_without_data(tmp_path):
    header = window(LEVEL="L1", COMPLETE="C").header
    header.totextfile(tmp_path / "a.hdr")
    assert sn.open(tmp_path / "a.hdr")[0].telemetry.lost is None
    stripped = sn.open(file_of(None, fits.Header({"INSTRUME": "SPICE", "OBS_HDU": 1})))[0]
    assert stripped.telemetry.approximated is None


def repetition(number, **cards):
    cards = {"INSTRUME": "SPICE", "EXTNAME": "W", "SPIOBSID": 5, "RASTERNO": number} | cards
    return file_of(np.full((1, 1, 1, 1), float(cards.get("VERSION", 0))), fits.Header(cards))


def test_a_sequence_is_in_the_order_of_rasterno():
    files = [repetition(n) for n in (10, "2", 0)]
    assert [file[0].study.rasterno for file in sn.open_sequence(iter(files))] == [0, 2, 10]
    assert [item.study.rasterno for item in sn.open_sequence(files, "W")] == [0, 2, 10]


def test_a_sequence_of_results():
    buffers = [io.BytesIO(), io.BytesIO()]
    for number, buffer in zip((1, 0), buffers, strict=True):
        window = sn.open(sn.sample.raster((24, 3, 2), windows=1, number=number))[0]
        sn.fit(window).write(buffer)
    found = sn.open_sequence(buffers, "O VI 1032 results")
    assert [result.parent.header["RASTERNO"] for result in found] == [0, 1]


def test_the_newest_version_is_used():
    files = [repetition(0, VERSION="10"), repetition(0, VERSION="9"), repetition(1, VERSION="01")]
    with pytest.warns(sn.SolarnetWarning, match="left out"):
        assert [item.data.item() for item in sn.open_sequence(files, 0)] == [10, 1]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([], "one study"),
        ([repetition(0), repetition(1, SPIOBSID=6)], r"one study.*\[5, 6\]"),
        ([repetition(0, LEVEL="L1"), repetition(1, LEVEL="L2")], "one level"),
        ([repetition(None)], "RASTERNO: missing"),
        ([file_of(None, None)], "no observation"),
    ],
)
def test_files_that_make_no_sequence(files, message):
    with pytest.raises(sn.SolarnetError, match=message):
        sn.open_sequence(files)


def test_one_file_is_no_sequence(tmp_path):
    for one in ("a.fits", tmp_path, repetition(0)):
        with pytest.raises(TypeError, match="several files"):
            sn.open_sequence(one)
