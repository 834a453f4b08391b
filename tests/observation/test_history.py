"""PRSTEPn and its companions."""

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from support import file_of, rows

import solarnet_astropy as sn
from solarnet_astropy.observation.base._history import add_step, parse_parameters


def history(*extensions, **cards):
    return sn.open(file_of(np.ones((2, 2)), fits.Header(cards), *extensions))[0].history


def test_no_steps():
    assert len(history()) == 0


def test_steps():
    table = history(
        PRSTEP10="FLATFIELDING",
        PRLIB10A="a",
        PRVER10A=4763,
        PRLIB10B="b",
        PRHSH10B="f00",
        PRBRA10B="main",
        PRSTEP1="BINNING, COMPRESSION",
        PRPROC2="dark.pro",
        PRPVER2="3.1",
        PRMODE2="fast",
        PRLOG2="ok",
        PRENV2="Linux",
        PRPREF2="offset = 200",
        PRREF2='dark = "d.fits"',
        PRREF2A="Smith, Jones",
        PRREF2B="DATE: 2021-01-30",
    )
    assert table["step"].tolist() == [1, 2, 10]
    assert table["type"].tolist() == ["BINNING, COMPRESSION", "", "FLATFIELDING"]
    assert table["environment"].tolist() == ["", "Linux", "Linux"]
    assert tuple(table["procedure", "version", "mode", "log"][1]) == (
        "dark.pro",
        "3.1",
        "fast",
        "ok",
    )
    prose = "Smith, Jones\nDATE: 2021-01-30"
    assert list(table["references"]) == [{}, {"offset": 200, "dark": "d.fits", "text": prose}, {}]
    assert table["libraries"][2] == [
        {"name": "a", "version": "4763", "hash": "", "branch": ""},
        {"name": "b", "version": "", "hash": "f00", "branch": "main"},
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", {}),
        ("LINE_LIST = 0,   VELOCITY = -999,", {"LINE_LIST": 0, "VELOCITY": -999}),
        ("a=1.5d3, b=2L, c=.5, $d=07", {"a": 1500.0, "b": 2, "c": 0.5, "$d": 7}),
        ("""a="x, y=[", b='it''s', c="1" """, {"a": "x, y=[", "b": "it's", "c": "1"}),
        ("a=[1,[2,'3']], b=f(1,2)", {"a": [1, [2, "3"]], "b": "f(1,2)"}),
        ("quiet, /FAST", {"quiet": True, "FAST": True}),
        ('{"a": [1, null], "b": {"c": "d"}}', {"a": [1, None], "b": {"c": "d"}}),
        ('<?xml version="1.0"?><a>1</a><a>2</a>', {"a": [1, 2]}),
        (
            '<p n="2"><q>x</q></p><r u="s">3</r>',
            {"p": {"n": 2, "q": "x"}, "r": {"u": "s", "text": 3}},
        ),
    ],
)
def test_parameters(text, expected):
    assert repr(parse_parameters(text)) == repr(expected)  # so that 1 is not 1.0 or True


@pytest.mark.parametrize(
    "text",
    [
        "see the paper, section 2",
        '{"a":',
        '{"a":' * 5000,
        "<a>",
        "<![CDATA[5]]>",
        "<a>" * 50 + "</a>" * 50,
        '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
        "[ABSENT]",
    ],
    ids=range(8),
)
def test_what_cannot_be_parsed_is_kept(text):
    assert parse_parameters(text) == {"text": text}


@pytest.mark.parametrize("name", ["PARS", "PARS[dark]"])
def test_parameters_in_a_table(name):
    table = rows(name, NAME=["gain", "mode"], VALUE=["2.5", "fast"], COMMENT=["", ""])
    found = history(table, PRSTEP1="X", PRPARA1=f"[{name}]")
    assert found["parameters"][0] == {"gain": 2.5, "mode": "fast"}


@settings(max_examples=150)
@given(st.text("a1=,[]{}<>/\"':.d \x00", max_size=14))
def test_any_text_gives_a_dictionary(text):
    assert isinstance(parse_parameters(text), dict)


def test_added_steps_follow_the_last():
    header = fits.Header({"PRSTEP7": "BINNING"})
    add_step(header, "LINE-FITTING", "fit", {"lines": [1.5]})
    add_step(header, "PIXEL-FILLING", "fill", {})
    table = history(**header)
    assert table["step"].tolist() == [7, 8, 9]
    assert list(table["parameters"]) == [{}, {"lines": [1.5]}, {}]
    assert table["libraries"][1][0]["version"] == sn.__version__


def test_real_spice_history(real):
    table = sn.open(real / "spice" / "L2_ras_20220307T030536_V22_LyGamma.hdr")[0].history
    assert table["parameters"][3] == {"correction": "lt+s"}
    assert table["references"][4] == {"delta_instrument_x": -79, "delta_instrument_y": -45}
    assert table["references"][9]["interpolated_lw_response"] == 0.44176553


def test_real_sst_history(real):
    table = sn.open(real / "sst" / "crisp_6173_2020-10-16.hdr")[0].history
    assert table["parameters"][1]["TILES"] == [8, 16, 32, 64, 128]
    assert table["references"][0] == {"text": "DATE: 2021-01-30T18:56:32"}
    assert [item["name"] for item in table["libraries"][2]][:2] == ["SSTRED", "IDLAstro"]
