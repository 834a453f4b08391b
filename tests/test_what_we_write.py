"""The mandatory keywords, and whose provenance a file gives (SOLARNET Parts A and B)."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from support import close, file_of, header, sky, verify_fits

import solarnet_astropy as sn

THEIRS = {"CREATOR": "SDP", "VERS_SW": "4255", "HASH_SW": "a7ef", "ORIGIN": "Oslo", "SOLARNET": 1}
THEIRS |= {"PRENV1": "IDL 8.9", "PARENTXT": "../level1/raw.fits;O VI", "DATE": "2001-01-01"}
LEVEL = sn.Component("Polynomial", [sn.Parameter("c0", 1.0, error=0.1)])


@pytest.fixture
def window(raster, tmp_path):
    raster[0].header.update(THEIRS)
    del raster["SATPIXLIST[O VI 1032]"].header["TCTYP?"]
    raster.writeto(tmp_path / "level2.fits")
    return sn.open(tmp_path / "level2.fits")[0]


def check_mandatory(path):
    with fits.open(path) as hdul:
        names = [(hdu.header["EXTNAME"], hdu.ver) for hdu in hdul]
        assert len(set(names)) == len(names)
        for hdu, (name, _) in zip(hdul, names, strict=True):
            head = hdu.header
            assert len(head.cards["EXTNAME"].image) == 80
            assert not set(name) & set(",;")
            assert hdu.verify_checksum() == hdu.verify_datasum() == 1
            if "VAR_KEYS" in head or "PIXLISTS" in head:
                assert head["SOLARNET"] != 0
            if head.get("OBS_HDU") == 1 and head["SOLARNET"] != -1:
                assert "DATE-BEG" in head
            if head.get("OBS_HDU") == 2:
                assert head["SOLARNET"] in (0.5, 1)
            for key in [key for key in head["TTYPE*"] if head[key].startswith("DIMENSION")]:
                assert head[key.replace("TTYPE", "TCTYP")] == "PIXEL"
    verify_fits(path)


@pytest.mark.parametrize("kind", ["result", "idl", "observation"])
def test_the_provenance_is_our_own(window, tmp_path, kind):
    (folder := tmp_path / "out").mkdir()
    path = folder / "a.fits"
    if kind == "observation":
        window.rebin((1, 1, 2, 1)).write(path)
        again = sn.open(path)[0]
    else:
        sn.LevelP([LEVEL], parent=window).write(path, layout=kind.replace("result", "solarnet"))
        again = sn.LevelP.read(path)
    for head in (fits.getheader(path), again.header):
        assert head["CREATOR"] == f"solarnet_astropy {head['VERS_SW']}"
        assert (head["VERS_SW"], head["FILENAME"]) == (sn.__version__, "a.fits")
        assert head["PARENTXT"] == f"../level2.fits;{window.name}"
        assert head["DATE"] > "2025"
        assert not {"ORIGIN", "HASH_SW"} & set(head)
        assert head["SOLARNET"] == (0.5 if kind == "observation" else 1)
    first, *_, last = again.history["environment"]
    assert (first, f"NumPy {np.__version__}" in last) == ("IDL 8.9", True)
    check_mandatory(path)


def test_an_export_is_ours_only_if_the_data_were_changed(window, tmp_path):
    sn.export(window, tmp_path / "a.fits")
    sn.export(window[..., :3], tmp_path / "b.fits")
    heads = [fits.getheader(tmp_path / name) for name in ("a.fits", "b.fits")]
    found = [(head["VERS_SW"], head.get("ORIGIN"), head["SOLARNET"]) for head in heads]
    assert found == [("4255", "Oslo", 1), (sn.__version__, None, 0.5)]
    assert [head["PARENTXT"] for head in heads] == [THEIRS["PARENTXT"], "./level2.fits;O VI 1032"]
    assert heads[1]["FILENAME"] == "b.fits"


def test_changed_data_in_a_result_name_the_file_that_they_came_from(window, tmp_path):
    sn.LevelP([LEVEL], parent=window[..., :3]).write(tmp_path / "a.fits")
    assert fits.getval(tmp_path / "a.fits", "PARENTXT", window.name) == "./level2.fits;O VI 1032"


def test_a_concatenation_names_no_single_parent(window, tmp_path):
    sn.concatenate([window, sn.open(sn.sample.raster((24, 20, 12), number=1))[0]]).write(
        tmp_path / "a.fits"
    )
    assert not {"PARENT", "PARENTXT"} & set(fits.getheader(tmp_path / "a.fits"))


@pytest.mark.parametrize(("cards", "level"), [({"DATE-OBS": "2022-03-17T01:02:03"}, 0.5), ({}, -1)])
def test_an_observation_that_lacks_mandatory_keywords(tmp_path, cards, level):
    head = header((), *sky(), EXTNAME="Mg IX, 706; peak", SOLARNET=0, **cards)
    sn.open(file_of(np.ones((3, 4)), head))[0].write(tmp_path / "a.fits")
    found = fits.getheader(tmp_path / "a.fits")
    assert (found["EXTNAME"], found["SOLARNET"]) == ("Mg IX 706 peak", level)
    assert found.get("DATE-BEG") == ("2022-03-17T01:02:03.000" if cards else None)
    check_mandatory(tmp_path / "a.fits")


@pytest.mark.parametrize("layout", ["solarnet", "idl"])
def test_a_result_of_any_name_has_legal_names(window, tmp_path, layout):
    result = sn.fit(window, sigma=np.full(window.shape, 0.1), mask=window.data > 3)
    name = "Mg IX, 706; " + "x'" * 40
    sn.LevelP(result.components, parent=window, name=name).write(tmp_path / "a.fits", layout=layout)
    check_mandatory(tmp_path / "a.fits")
    close(sn.LevelP.read(tmp_path / "a.fits").reduced_chi2(), result.reduced_chi2())


def test_an_hdu_that_uses_a_mechanism_says_so(tmp_path):
    hdul = file_of(np.ones((3, 4)), header((), *sky(), EXTNAME="A", SOLARNET=0))
    pixels = sn.PixelList.from_mask(np.eye(3, 4), "MASKPIXLIST")
    assert pixels.attach(hdul)[0].header["SOLARNET"] == -1
    assert sn.add_variable_keyword(hdul, "K", np.arange(4.0))[0].header["SOLARNET"] == -1
    pixels.write(tmp_path / "a.fits")
    check_mandatory(tmp_path / "a.fits")


def test_what_the_planes_hold_where_a_component_is_left_out(window):
    line = sn.Component.line(103.25 * u.nm, width=0.03 * u.nm).replace(included=False)
    started = line.replace(parameters=[line.parameters[0].replace(initial=2), *line.parameters[1:]])
    some = sn.Component.background().replace(inclusion_mask=np.arange(12) > 0)
    found = sn.fit(window, [sn.Component.line(103.19 * u.nm), line, started, some]).components
    for component, peak in ((found[1], 0), (found[2], 2)):
        values = np.array([parameter.values.value for parameter in component.parameters])
        close(values.T, np.broadcast_to([peak, 0, 0.03], values.T.shape), 1e-12)
    level = found[3].parameters[0].values[0, 10]
    assert np.isnan(level).tolist() == [True] + [False] * 11
