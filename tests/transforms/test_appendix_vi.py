"""Polynomials, a table's own WCS, and writing."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    DATEREF,
    cells,
    close,
    declare,
    file_of,
    header,
    image,
    scattered,
    sky,
    table,
    verify_fits,
    wcslib,
)

import solarnet_astropy as sn
from solarnet_astropy.cli._main import main

PIXELS = scattered((8, 6))
# 0.001 x^2 y + 0.3 x / r - 0.02 r, where x and y are shifted and scaled
TERMS = {
    "NAXES": 2, "AXIS.1": 2, "AXIS.2": 1, "OFFSET.1": 3.0, "SCALE.1": 0.5, "OFFSET.2": -9.0,
    "NAUX": 1, "AUX.1.COEFF.1": 1, "AUX.1.COEFF.2": 1, "AUX.1.POWER.0": 0.5, "AUX.1.POWER.1": 2,
    "AUX.1.POWER.2": 2, "NTERMS": 3, "TERM.1.COEFF": 0.001, "TERM.1.VAR.1": 2, "TERM.1.VAR.2": 1,
    "TERM.2.COEFF": 0.3, "TERM.2.VAR.1": 1, "TERM.2.AUX.1": -1,
    "TERM.3.COEFF": -0.02, "TERM.3.AUX.1": 1,
}  # fmt: skip


def by_hand(first, second):
    x, y = (second - 3) * 0.5, first + 9
    return 0.001 * x * x * y + 0.3 * x / np.hypot(x, y) - 0.02 * np.hypot(x, y)


def with_polynomial(head, family="W", coordinate=1, **more):
    head[f"C{family}DIS{coordinate}"] = "Polynomial"
    for field, value in (TERMS | more).items():
        head.append((f"D{family}{coordinate}", f"{field}: {value}"), end=True)
    return head


@pytest.mark.parametrize("family", "PQ")
def test_polynomials_match_wcslib(family):
    from astropy.wcs import Wcsprm

    head = header((8, 6), *sky(unit="deg", lon=40, lat=10), PC1_2=0.2)
    # WCSLIB gets negative powers wrong, so that one is checked by hand below.
    with_polynomial(head, family, **{"TERM.2.AUX.1": 1, "TERM.2.COEFF": 0.002})
    with_polynomial(head, family, 2, **{"TERM.2.AUX.1": 0, "TERM.2.COEFF": -0.1})
    text = head.tostring(endcard=False, padding=False).encode()
    expected = Wcsprm(text).p2s(PIXELS.T, 0)["world"].T
    wcs = sn.SolarnetWCS(head)
    assert np.abs(expected - sn.SolarnetWCS(head, distortions=False)(*PIXELS)).max() > 0.1
    for forward in (wcs, wcs.forward_transform):
        close(forward(*PIXELS), expected, 1e-10)
    for backward in (wcs.invert, wcs.backward_transform):
        close(backward(*expected), PIXELS, 1e-5)


def test_a_polynomial_and_a_table_on_one_coordinate():
    head = with_polynomial(header((8, 6), *sky()), ASSOCIATE=1, APPLY=6)
    plain = np.array(wcslib(header((8, 6), *sky()), PIXELS))
    declare(head, 1, 1, [1])
    wcs = sn.SolarnetWCS(head, file_of(None, None, table(1, np.arange(8) / 9)))
    close(
        wcs(*PIXELS) - plain, [by_hand(*PIXELS + 1) + PIXELS[0].clip(0, 7) / 9, 0 * PIXELS[0]], 1e-9
    )
    assert wcs.distortions[0].powers.tolist() == [[2, 1, 0], [1, 0, -1], [0, 0, 1]]
    assert wcs.distortions[1].powers is None
    assert "polynomial of 3 terms in arcsec" in repr(wcs.distortions[0])


def test_a_ratio_is_zero_at_its_centre():
    head = with_polynomial(header((8, 6), ("X",), ("Y",)), ASSOCIATE=1, APPLY=6)
    close(sn.SolarnetWCS(head)(-10, 2, with_bounding_box=False), [-9, 3])


@settings(max_examples=10)
@given(st.tuples(st.integers(1, 6), st.integers(1, 6)).map(sorted), st.sampled_from([1, 2]))
def test_polynomials_follow_operations(stages, step):
    head = header((8, 6), *sky(10, 5), PC1_2=0.2)
    with_polynomial(head, ASSOCIATE=stages[0], APPLY=stages[1])
    whole = sn.open(file_of(np.ones((6, 8)), head))[0]
    part = whole[1:, 2:].rebin((1, step))
    x, y = 2 + step * 2 + (step - 1) / 2, 1 + 3
    close(part.wcs(2, 3), whole.wcs(x, y), 1e-9)
    before, after = (
        np.diff(item.wcs([0, 7], [0, 5])).ravel() @ [1, 1j]
        for item in (whole, whole.shifted(1 * u.arcsec, 0 * u.arcsec, 90 * u.deg))
    )
    close(abs(after - 1j * before), 0, 1e-5)


def test_a_fit_keeps_the_polynomial(tmp_path):
    hdul = sn.sample.raster((24, 6, 8), windows=1, jitter=0)
    hdul = sn.add_distortion(hdul, sn.Distortion([0.1] * u.arcsec, 1, axes=0, powers=[[2]]))
    for keyword in ("DW1", "CWDIS1"):
        del hdul[0].header[keyword]
    hdul.writeto(tmp_path / "l2.fits")
    window = sn.open(tmp_path / "l2.fits")[0]
    sn.fit(window).write(tmp_path / "l3.fits")
    close(sn.open(tmp_path / "l3.fits")[0].wcs(7, 2, 0)[:2], window.wcs(7, 2, 11.5, 0)[:2], 1e-9)


def looked_up(axis, grid, associate=6, **cards):
    head = header((6,), axis, **cards)
    declare(head, 1, 1, [1], associate)
    return sn.SolarnetWCS(
        head, file_of(None, None, table(1, np.arange(8) * 0.01, CRPIX1=1, **grid))
    )


@pytest.mark.parametrize(
    ("grid", "associate"),
    [
        ({"CTYPE1": "WAVE", "CUNIT1": "Angstrom", "CRVAL1": 1000, "CDELT1": 10}, 6),
        ({"CTYPE1": "WAVE", "CRVAL1": 100}, 6),
        ({"CUNIT1": "pm", "CDELT1": 1000}, 4),
    ],
)
def test_a_table_has_its_own_unit(grid, associate):
    close(looked_up(("WAVE", "nm", 100, 1, 1), grid, associate)(3), 103.03, 1e-9)


@pytest.mark.parametrize(
    "grid",
    [
        {"CUNIT1": "s", "CDELT1": 60, "CRVAL1": 3600, "DATEREF": "2022-03-16T23:00:00"},
        {"CUNIT1": "min", "DATEREF": "2022-03-17T00:00:37", "TIMESYS": "TAI"},
        {"CUNIT1": "min"},
    ],
)
def test_a_table_has_its_own_zero_point_of_time(grid):
    close(looked_up(("UTC", "s", 0, 60, 1), grid | {"CTYPE1": "TIME"})(3), 180.03, 1e-8)


def test_a_table_on_the_sky_is_in_degrees_by_default():
    head = header((8, 6), *sky())
    declare(head, 1, 1, [1, 2], 6)
    grid = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CDELT1": 0.1, "CRPIX1": 1, "CRPIX2": 1}
    wcs = sn.SolarnetWCS(head, file_of(None, None, table(1, [[0.0, 1]] * 2, **grid)))
    close(wcs(4, 3)[0], 100 + 100 / 360, 1e-5)


def test_a_table_has_its_own_extent():
    wave = ("WAVE", "nm", 100, 1, 1)
    with pytest.warns(sn.SolarnetWarning, match="8 values.*NAXIS1 is 6"):
        close(looked_up(wave, {"CRVAL1": 1}, 1)(2), 102.02, 1e-9)
    with pytest.warns(sn.SolarnetWarning, match="all the data lie beyond"):
        looked_up(wave, {"CRVAL1": 1000})
    with pytest.raises(sn.SolarnetError, match="CUNIT1: 's'"):
        looked_up(wave, {"CUNIT1": "s"})
    with pytest.raises(sn.SolarnetError, match="CDELT1: it is 0"):
        looked_up(wave, {"CDELT1": 0})
    with pytest.raises(sn.SolarnetError, match="DATEREF: missing"):
        looked_up(("UTC",), {"CTYPE1": "UTC", "DATEREF": "2022-01-01"}, DATEREF="")


def test_a_variable_keyword_has_distortions_of_its_own():
    values = cells("M", {"T": np.arange(50.0)}, DATEREF=DATEREF, **{"1CTYP1": "UTC", "1CRPX1": 1})
    for record in ("NAXES: 1", "NTERMS: 1", "TERM.1.COEFF: 5", "ASSOCIATE: 1", "APPLY: 6"):
        values.header.append(("1DW1", record), end=True)
    hdul = file_of(np.ones(4), header((4,), ("UTC", "s", 0, 10, 1), VAR_KEYS="M;T"), values)
    close(sn.open(hdul)[0].variables["T"].at(2), 15, 1e-6)


def test_a_table_that_is_itself_distorted_is_refused():
    with pytest.raises(sn.SolarnetError, match="a distorted table"):
        looked_up(("X",), {"CPDIS1": "Lookup", "DP1": "EXTVER: 1"})


def test_adding_distortions(raster, tmp_path):
    grid = fits.Header({"CTYPE1": "WAVE", "CUNIT1": "Angstrom", "CRPIX1": 1, "CRVAL1": 1031.0})
    added = [
        sn.Distortion([0, 0.02, 0.01] * u.AA, 2, axes=2, associate=6, header=grid),
        sn.Distortion([0.01, 1e-5], 0, axes=[0, 1], apply=1, powers=[[1, 0], [1, 2]]),
        sn.Distortion([0.01] * u.arcmin, 0, axes=1, powers=[[1]]),
    ]
    hdul, pixels = raster, scattered((12, 20, 24, 1))
    for distortion in added:
        hdul = sn.add_distortion(hdul, distortion)
    hdul.writeto(path := tmp_path / "a.fits")
    verify_fits(path)
    plain = np.array(sn.SolarnetWCS(raster[0], raster)(*pixels))
    x, y = pixels[:2] + 1
    moved = wcslib(raster[0].header, [pixels[0] + 0.01 * x + 1e-5 * x * y * y, *pixels[1:]])
    expected = plain + moved - wcslib(raster[0].header, pixels)
    expected[0] += 0.6 * y
    expected[2] += np.interp(plain[2], [103.1, 103.2, 103.3], [0, 0.002, 0.001])
    close(sn.open(path)[0].wcs(*pixels), expected, 1e-8)
    lines = str(hdul[0].header.tostring("\n")).splitlines()
    applied = [line.split(":")[1][1] for line in lines if line.startswith("DW1     = 'APPLY")]
    assert applied == ["1", "6", "6"]
    assert sum("next correction" in line for line in lines) == 2
    close(hdul[0].header["CWERR3"], 0.002, 1e-12)
    assert "CWDIS3" not in raster[0].header
    assert main(["check", "--strict", str(path)]) == 0


CARRINGTON = ("CRLN-CAR", "deg", 0, 1, 3), ("CRLT-CAR", "deg", 0, 1, 1), ("UTC", "s", 0, 10, 1)
EARLIER = {"CRPIX1": 1, "CDELT1": 10.0, "DATEREF": "2022-03-16T23:59:40"}


@pytest.mark.parametrize(
    ("axis", "grid", "expected"),
    [
        (1, {"CTYPE1": "CRLN", "CRPIX1": 5}, [2, 3, 4]),  # at longitudes 358, 359 and 0
        (3, EARLIER, [2, 3, 4]),
        (3, EARLIER | {"CTYPE1": "UTC", "WCSAXES": 2, "CTYPE2": "STOKES"}, [2, 3, 4]),
        (3, {"CUNIT1": "das"}, [0, 0, 1]),
    ],
)
def test_a_table_is_placed_by_whatever_its_header_has(axis, grid, expected):
    head, steps = header((5, 4, 3), *CARRINGTON), np.arange(3)
    declare(head, 3, 1, [axis], associate=6)
    hdul = file_of(np.ones((3, 4, 5)), head, table(1, np.arange(9.0), **grid))
    observation = sn.open(hdul)[0]
    close(observation.wcs(steps, 0, steps)[2] - 10 * steps, expected, 1e-8)
    close(observation[1:, 1:, 1:].wcs(1, 0, 1)[2] - 20, expected[2], 1e-8)


def test_after_a_cd_matrix_stage_three_has_the_coordinates_units():
    head = header((5,), ("WAVE", "nm", 100, 1, 1), CD1_1=0.01)
    declare(head, 1, 1, [1], associate=3, apply=3)
    shifts = table(1, np.arange(9.0), BUNIT="pm", CUNIT1="pm", CRPIX1=1, CDELT1=5.0)
    observation = sn.open(file_of(np.ones(5), head, shifts))[0]
    close(observation.wcs(2), 100.02 + 0.004, 1e-10)
    close(observation[1:].wcs(1), 100.02 + 0.004, 1e-10)


def test_a_table_and_an_image_of_values_have_their_dateref_in_their_timesys():
    in_tai = {"DATEREF": DATEREF, "TIMESYS": "TAI", "CTYPE1": "UTC", "CRPIX1": 1, "CDELT1": 100}
    head = header((4,), ("UTC", "s", 0, 20, 1), TIMESYS="TAI", SOLARNET=0.5, VAR_KEYS="K;")
    hdul = file_of(np.ones(4), head, image(np.array([0.0, 100]), name="K", **in_tai))
    close(sn.VariableKeywords(head, hdul)["K"].broadcast(), [0, 20, 40, 60], 1e-6)
    declare(head, 1, 1, [1], 6)
    hdul.append(table(1, [0.0, 1], **in_tai))
    close(sn.SolarnetWCS(head, hdul)(3), 60.6, 1e-8)


def test_a_table_whose_type_is_not_that_of_the_axis_that_feeds_it():
    with pytest.warns(sn.SolarnetWarning, match="CTYPE1 is AWAV, but it is looked up by WAVE"):
        wcs = looked_up(("WAVE", "nm", 100, 1, 1), {"CTYPE1": "AWAV", "CRVAL1": 100})
    close(wcs(3), 103.03, 1e-9)
