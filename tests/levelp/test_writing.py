"""What is written, as astropy and fitsverify see it."""

import numpy as np
import pytest
from astropy.io import fits
from levelp import made
from levelp.made import L2, appendix, idl, planes, saved
from support import close, image, rows, verify_fits, wcslib

import solarnet_astropy as sn
from solarnet_astropy.levelp._result import write_results


def full_result(folder, name=""):
    """A raster's result with errors, masks and a status, of data in a file."""
    parent = sn.open(saved(made.level2(1, NWIN=8), folder, name + L2))[0]
    line, background = sn.LevelP.read(idl()).components
    some = planes(1)[4] > 1
    parameters = [p.replace(error=0.5, constant_mask=some) for p in line.parameters]
    components = [line.replace(parameters=parameters, inclusion_mask=~some), background]
    return sn.LevelP(components, planes(1)[4], status=some, parent=parent, name=name)


def full_planes():
    expected = planes(1)
    expected[:3, expected[4] > 1] = np.nan  # where the line is left out
    return expected


def written(result, path, layout):
    result.write(path, layout=layout)
    verify_fits(path)
    with fits.open(path, checksum=True, memmap=False) as hdul:
        assert all(hdu.verify_checksum() == 1 for hdu in hdul)
        return fits.HDUList([hdu.copy() for hdu in hdul])


def test_the_layout_of_the_appendix(tmp_path):
    hdul = written(full_result(tmp_path / "level2"), tmp_path / "a.fits", "solarnet")
    head, target = hdul[0].header, f"./level2/{L2};Ne VIII"
    close(hdul[0].data, full_planes())
    expected = {"OBS_HDU": 2, "SOLARNET": 0.5, "ANA_NCMP": 2, "XTYPE1": "WAVE", "XDIMEN1": 3}
    expected |= {"RESEXT": head["EXTNAME"], "DATAEXT": target, "PARENTXT": target, "PARENT": L2}
    expected |= {"CMPMUL1": 0, "CMPINC1": 1, "PTRA1A": 1, "PTRB1A": 0, "PCONS1A": 0}
    expected |= {"PUNIT1C": "nm", "CMPSTR2": "p0", "PRSTEP1": "LINE-FITTING"}
    assert {key: head[key] for key in expected} == expected
    assert "CMPTYP3" not in head
    *own, number = wcslib(head, (3, 1, 0, 4))
    close(own, np.delete(wcslib(made.data_header(), (3, 1, 0, 0)), 2), 1e-9)
    assert (head["CTYPE4"], number) == ("PARAMETER", 5)
    stand_in = hdul["Ne VIII"].header
    assert (stand_in["NAXIS"], stand_in["XNAXIS3"], stand_in["EXT_EXT"]) == (0, 24, target)
    for key, ctype in (("CONSTEXT", "PARAMETER"), ("INCLEXT", "COMPONENT")):
        mask = hdul[head[key]]
        assert (mask.header["CTYPE4"], len(mask.data)) == (ctype, 5 if key == "CONSTEXT" else 2)
        assert {key: mask.header[key] for key in expected} == expected
        close(mask.data[0], (planes(1)[4] > 1) == (key == "CONSTEXT"))


def test_the_layout_of_the_idl_pipeline(tmp_path):
    hdul = written(full_result(tmp_path), tmp_path / "a.fits", "idl")
    head = hdul[0].header
    close(hdul[0].data, made.idl_array(full_planes()))
    expected = {"CTYPE1": "FIT PARAMETER", "ANA_NCMP": 2, "NXDIM": 1, "XDIMTY1": "WAVE", "NWIN": 1}
    expected |= {"PGFILENA": L2, "PGEXTNAM": "Ne VIII", "WGTEXT": "", "BUNIT": ""} | made.CHI2
    assert {key: head[key] for key in expected} == expected
    assert head["PMIN2A"] < -1e30 < 1e30 < head["PMAX2A"]
    close(
        wcslib(head, (0, 3, 1, 0))[1:], np.delete(wcslib(made.data_header(), (3, 1, 0, 0)), 2), 1e-9
    )
    assert hdul[head["CONSTEXT"]].shape == (3, 4, 4)
    assert hdul[head["INCLEXT"]].header["CTYPE1"] == "FIT COMPONENT"
    assert hdul["Ne VIII"].header["XDIMNA3"] == 24
    result = sn.LevelP.read(tmp_path / "a.fits")
    assert result.components[1].parameters[0].maximum is None
    close(result.status, planes(1)[4] > 1)
    close(result.components[0].parameters[2].error.value, np.full((1, 3, 4), 0.5))


def test_an_idl_file_becomes_one_of_the_appendix(tmp_path):
    mask = image(np.ones((3, 4, 2), "u1"), made.idl_wcs(), "I", CTYPE1="FIT COMPONENT")
    result = sn.LevelP.read(idl(mask, INCLEXT="I", LONGSTRN="OGIP 1.0"))
    hdul = written(result, tmp_path / "a.fits", "solarnet")
    close(hdul[0].data, planes(1))
    expected = {"XTYPE1": "WAVE", "XDIMEN1": 3, "PUNIT1C": "nm", "DATAEXT": f"./{L2};Ne VIII"}
    expected |= {"OBS_HDU": 2, "ANA_NCMP": 2, "RESEXT": "Ne VIII results", "PC3_1": -0.1}
    for hdu in (hdul[0], hdul["I"]):
        assert {key: hdu.header[key] for key in expected} == expected
    assert hdul["Ne VIII"].header["EXT_EXT"] == expected["DATAEXT"]


def test_the_idl_reader_gets_the_name_and_the_planes_it_counts_on(tmp_path):
    frozen = rows("C", **{f"DIMENSION{n}": [1] for n in range(1, 5)})
    result = sn.LevelP.read(appendix(frozen, CONSTEXT="C"))
    assert written(result, tmp_path / "a.fits", "idl")["C"].shape == (2, 3, 4, 4)
    hdu = written(sn.LevelP.read(appendix(stored=planes()[:4])), tmp_path / "b.fits", "idl")[0]
    assert hdu.header["EXTNAME"] == hdu.header["RESEXT"] == "Fit results"
    close(hdu.data[..., 4], np.full((2, 3, 4), np.nan))


def test_data_that_are_not_in_a_file_are_included(tmp_path):
    components = sn.LevelP.read(appendix()).components
    result = sn.LevelP(components, parent=sn.open(made.level2())[0])
    close(written(result, tmp_path / "a.fits", "solarnet")["Ne VIII"].data, made.level2()[0].data)


def test_a_simulated_spice_fit(raster_path, tmp_path):
    result = sn.fit(sn.open(raster_path)[0])
    for layout in ("solarnet", "idl"):
        written(result, tmp_path / f"{layout}.fits", layout)
        close(sn.LevelP.read(tmp_path / f"{layout}.fits").reduced_chi2(), result.chi2, rtol=1e-5)


def test_results_of_one_file_share_its_tables(tmp_path):
    first, second = full_result(tmp_path), full_result(tmp_path, "Other")
    write_results([first, second], tmp_path / "a.fits", False, "solarnet", {"NWIN": 3})
    with fits.open(tmp_path / "a.fits") as hdul:
        assert [hdu.name for hdu in hdul].count("WCSDVARR") == 2
    assert sn.LevelP.read(tmp_path / "a.fits", "Other").header["NWIN"] == 2
    write_results([first, first], tmp_path / "b.fits", False, "solarnet", {})
    twice = sn.open(tmp_path / "b.fits").results
    assert len(set(twice.names)) == 2
    close(twice[1].components[0].parameters[0].error, first.components[0].parameters[0].error)


def test_a_file_is_replaced_only_on_request(tmp_path):
    path = saved(appendix(), tmp_path)
    result = sn.LevelP.read(path)
    with pytest.raises(sn.SolarnetError, match="overwrite=True"):
        result.write(path)
    with pytest.raises(sn.SolarnetError, match="layout must be"):
        result.write(path, True, layout="ssw")
    result.write(path, True, layout="idl")
    for item in (result, sn.LevelP.read(path)):
        close(item.residuals().value, made.noise(), 1e-10)


@pytest.mark.parametrize("cards", [{"XDIMEN1": 9}, {"XDIMEN2": 4}], ids=str)
def test_a_result_that_cannot_be_evaluated_can_still_be_saved(tmp_path, cards):
    sn.LevelP.read(appendix(**cards)).write(tmp_path / "a.fits")
    close(fits.getdata(tmp_path / "a.fits"), planes())
