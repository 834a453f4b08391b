"""Intensity windows and their backgrounds."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from support import close, image

import solarnet_astropy as sn


def window(value, **cards):
    cards = {"INSTRUME": "SPICE", "BUNIT": "adu", "WIN_TYPE": "Intensity-window"} | cards
    return image(np.full((1, 1, 3, 2), value, "u2"), **cards)


def line(**cards):
    return window(100, **{"IWINTYPE": "LINE", "IWINBKG": 3, "NBIN3": 8} | cards)


def background(value=30, **cards):
    return window(value, **{"IWINTYPE": "BACKGROUND", "IWINLINE": "0,1", "NBIN3": 8} | cards)


def subtracted(*windows):
    return sn.open(fits.HDUList([fits.PrimaryHDU(), *windows]))[0].subtract_background()


def test_the_background_is_found_by_hdu_number():
    found = subtracted(line(), background(1), background(130))
    assert found.unit == u.adu
    close(found.value, np.full((1, 1, 3, 2), -30))  # which unsigned integers would wrap


def test_winno_holds_when_hdus_were_moved():
    hdus = line(WINNO=0), background(10, WINNO=3), background(20, WINNO=2)
    close(subtracted(*hdus).value, 90)


@pytest.mark.parametrize(("unit", "expected"), [("adu", 40), ("W/m2/sr", 40), ("W/m2/sr/nm", 70)])
def test_sums_are_scaled_to_the_line_window_s_width(unit, expected):
    close(subtracted(line(IWINBKG=2, BUNIT=unit), background(NBIN3=4, BUNIT=unit)).value, expected)


def test_undefined_background_pixels():
    assert np.isnan(subtracted(line(IWINBKG=2), background(65535, BLANK=32767))).all()


@pytest.mark.parametrize(
    ("windows", "message"),
    [
        ([window(1)], "not a line window"),
        ([line(), background(), line()], "HDU 3 is missing, or not a background"),
        ([line(IWINBKG=2), background(IWINLINE="4, 5")], "windows 4, 5, and not of 1"),
        ([line(IWINBKG=2), background(BUNIT="W/m2/sr")], "shape or unit"),
    ],
)
def test_what_cannot_be_subtracted(windows, message):
    with pytest.raises(sn.SolarnetError, match=message):
        subtracted(*windows)
