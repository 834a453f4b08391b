"""A broken file gives a clear error, and a broken keyword blocks only what needs it."""

import numpy as np
import pytest
from levelp import made
from levelp.made import appendix, planes, saved, stored_in
from support import close, file_of, image

import solarnet_astropy as sn


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"ANA_NCMP": None, "PNAME2A": None}, "ANA_NCMP: 0 is not 1 to 98"),
        ({"ANA_NCMP": 10**9, "PNAME1B": None}, "ANA_NCMP: 1000000000 is not"),
        ({"ANA_NCMP": 3, "PNAME2A": None}, "CMPTYP3: missing"),
        ({"ANA_NCMP": 1, "PNAME2A": None}, r"CMP_NPn: .*\[3\] parameters, but the cube has 5"),
        ({"CMP_NP2": 27, "PNAME2A": None}, "CMP_NP2: 27 is not 1 to 26"),
        ({"CMP_NP2": 2}, "CMP_NP2: .*may be chi-square"),
        ({"PNAME1D": "wing"}, "CMP_NP1: 3 contradicts the 4 described"),
        ({"CTYPE4": "STOKES"}, "CTYPEi: no axis is of type PARAMETER"),
        ({"CTYPE1": "PARAMETER"}, "CTYPEi: more than one"),
        ({"CDELT4": 2}, "CRVAL4: the planes must be numbered"),
        ({"PTRA1B": "steep"}, "PTRA1B: 'steep' is not a finite number"),
        ({"PUNIT1C": "K", "PTRA1C": 1}, "CMPTYP1, 'width': the width is in 'K', not 'nm'"),
        ({"INCLEXT": "Gone"}, "INCLEXT: .*no HDU 'Gone'"),
    ],
)
def test_the_error_names_file_hdu_and_keyword(tmp_path, cards, message):
    path = saved(appendix(**cards), tmp_path)
    with pytest.raises(sn.SolarnetError, match=f"result.fits, HDU 0 'Fit', {message}"):
        sn.LevelP.read(path).evaluate()


@pytest.mark.parametrize("depth", [4, 5])
@pytest.mark.parametrize(
    "cards",
    [
        {"ANA_NCMP": 5, "CMP_NP1": 7, "CMP_NP2": 7},
        {"ANA_NCMP": 4, "CMP_NP1": 4, "CMP_NP2": 4} | made.CHI2,
        {"ANA_NCMP": 1, "CMP_NP1": 4},
        {"ANA_NCMP": 1},
        {"ANA_NCMP": None, "CMP_NP1": None, "CMP_NP2": None},
    ],
    ids=str,
)
def test_wrong_counts_give_way_to_types_and_names_that_fit_the_array(cards, depth):
    with pytest.warns(sn.SolarnetWarning, match="repaired.*ANA_NCMP is 2, not"):
        result = sn.LevelP.read(appendix(stored=planes()[:depth], **cards))
    close(stored_in(result), planes()[:depth])
    close(result.evaluate().value, made.model(planes()), rtol=1e-11)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"XDIMEN1": 9}, "XDIMEN1: 9 is not within 1 to 4"),
        ({"XDIMEN1": 2}, "XDIMEN1: the data's WAVE does not vary along 2"),
        ({"XDIMEN2": 4}, "XDIMEN2: only one absorbed axis"),
        ({"XDIMEN1": None, "XTYPE1": "STOKES"}, "pass x"),
        ({"DATAEXT": "Gone"}, "pass x"),
    ],
)
def test_parameters_do_not_need_the_absorbed_axis(cards, message):
    result = sn.LevelP.read(appendix(**cards))
    close(stored_in(result), planes())
    with pytest.raises(sn.SolarnetError, match=message):
        result.evaluate()


@pytest.mark.parametrize(
    "cards", [{"PMAX1B": "high"}, {"UNCEXT": "Gone"}, {"CONSTEXT": "Ne VIII"}], ids=str
)
def test_what_the_model_does_not_need_is_left_out_with_a_warning(cards):
    result = sn.LevelP.read(appendix(**cards))
    with pytest.warns(sn.SolarnetWarning, match="the result is read without"):
        close(result.evaluate().value, made.model(planes()), rtol=1e-11)


def test_data_of_another_shape():
    hdul = appendix()
    hdul[1].data = hdul[1].data[..., :1]
    with pytest.raises(sn.SolarnetError, match=r"DATAEXT: data of shape \(2, 24, 3, 1\)"):
        sn.LevelP.read(hdul).residuals()


def test_a_status_of_another_shape():
    result = sn.LevelP.read(appendix(image(np.zeros((4, 3, 2), "u1"), name="S"), STATEXT="S"))
    with pytest.raises(sn.SolarnetError, match=r"'S', NAXISn: expected the shape \(2, 3, 4\)"):
        _ = result.status


def test_no_result():
    for source, message in [
        (made.level2(), "no HDU holds a Level P result"),
        (file_of(None, appendix()[0].header), "holds no image"),
        ([], "the list of files is empty"),
    ]:
        with pytest.raises(sn.SolarnetError, match=message):
            sn.LevelP.read(source)


def test_a_file_cut_within_the_data_keeps_its_result(tmp_path):
    path = saved(appendix(), tmp_path)
    path.write_bytes(path.read_bytes()[:-4000])
    with pytest.warns(sn.SolarnetWarning, match="truncated"):
        result = sn.LevelP.read(path)
    close(result.evaluate().value, made.model(planes()), rtol=1e-11)
    with pytest.raises(sn.SolarnetError, match="truncated"):
        result.residuals()


def test_circular_references(tmp_path):
    target = "./result.fits;Ne VIII"
    hdul = made.external(made.placeholder(made.data_header(), EXT_EXT=target), DATAEXT=target)
    with pytest.raises(sn.SolarnetError, match="circular"):
        sn.LevelP.read(saved(hdul, tmp_path)).residuals()


def test_a_placeholder_that_claims_too_much():
    stand_in = made.placeholder(made.data_header())
    stand_in.header["XNAXIS3"] = 10**12
    with pytest.raises(sn.SolarnetError, match="limit"):
        sn.LevelP.read(made.external(stand_in)).evaluate()


def test_wrong_counts_are_repaired_even_if_no_axis_is_labelled():
    hdul = appendix(ANA_NCMP=4, CMP_NP1=6, CTYPE4=None, **made.CHI2)
    with pytest.warns(sn.SolarnetWarning, match="axis 4 has no CTYPE.*ANA_NCMP is 2.*CMP_NP1 is 3"):
        close(stored_in(sn.LevelP.read(hdul)), planes())
