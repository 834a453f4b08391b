"""SolarSoft's spellings, every way to give the observer, and coordinates that cannot be used."""

import pickle
import re

import astropy.units as u
import numpy as np
import pytest
import sunpy.data.test
from astropy.coordinates import EarthLocation
from astropy.io import fits
from astropy.time import Time
from support import cells, close, declare, file_of, header, scattered, sky, table, wcslib

import solarnet_astropy as sn
from solarnet_astropy._reporting import quiet
from solarnet_astropy.cli._main import main

WAVE = ("WAVE", "nm", 77.0, 0.01, 3.0)
NO_OBSERVER = {"HGLN_OBS": "", "HGLT_OBS": "", "DSUN_OBS": ""}


@pytest.mark.parametrize(
    "names", [("Solar-X", "Solar-Y"), ("SOLAR_X", "solar_y"), ("SOLX", "SOLY")]
)
def test_solar_x_and_y_are_helioprojective_arcsec(names):
    axes = [(name, "", *axis[2:]) for name, axis in zip(names, sky(), strict=True)]
    place = sn.SolarnetWCS(header((6, 5), *axes, CROTA2=20.0)).pixel_to_world(1, 2)
    expected = wcslib(header((6, 5), *sky(), CROTA2=20.0), [1, 2])
    close([place.Tx.arcsec, place.Ty.arcsec], expected, 1e-8)


@pytest.mark.parametrize("ctype", ["Wavelength", "WAVE", "slit"])
def test_a_roll_never_reaches_the_wavelength(ctype):
    axes = (ctype, "Angstrom", 6302.0, -0.02, 1), ("Solar-Y", "arcsec", -100.0, 0.3, 1)
    wcs = sn.SolarnetWCS(header((5, 384), *axes, CROTA1=0.4, CROTA2=0.4))
    close(wcs(0, [0, 383]), [[6302, 6302], [-100, 14.9]], 1e-4)
    assert (wcs.world_axis_physical_types[0] == "em.wl") == (ctype != "slit")
    assert wcs.world_axis_units[0] == "Angstrom"


@pytest.mark.parametrize(
    "cards",
    [
        {"DATE_OBS": "2014-01-08T06:44:00Z"},
        {"DATE-OBS": "2014/01/08", "TIME-OBS": "06:44"},
        {"DATE-OBS": "2014-01-08", "DATE_OBS": "2014-01-08T06:44:00"},
        {"DATE_OBS": " 8-Jan-14", "TIME_OBS": "06:44:00.000"},
        {"DATE_OBS": "08-JAN-2014 06:44:00", "TIMESYS": "UTC (TBR)"},
        {
            "DATE_BEG": "2014-01-08T06:00:00",
            "DATE_END": "2014-01-08T07:28:00",
            "TIMESYS": "1979.00",
        },
        {"DATE-OBS": "2014-01-08T06:43:00", "T_OBS": "2014.01.08_06:44:35_TAI"},
        {"DATE-OBS": "2014-01-08T06:44:00", "T_OBS": "12:00"},
        {"DATE-AVG": "2014-01-08T06:44:35", "TIMESYS": "TAI"},
    ],
)
def test_spellings_of_the_date(cards):
    place = sn.SolarnetWCS(header((4, 4), *sky(), DATE__AVG="", **cards)).pixel_to_world(0, 0)
    assert place.obstime.utc.isot == "2014-01-08T06:44:00.000"


@pytest.mark.parametrize(("cards", "lead"), [({"SOLARNET": 1}, 37), ({}, 0)])
def test_solarnet_has_dateref_in_timesys_whatever_the_axis_is_called(cards, lead):
    wcs = sn.SolarnetWCS(header((5,), ("UTC", "s", 0, 1, 1), TIMESYS="TAI", **cards))
    close((Time("2022-03-17") - wcs.pixel_to_world(0)).sec, lead, 1e-6)


@pytest.mark.parametrize("system", ["HEQ", "HCI", "HEE", "HAE", "GSE"])
def test_each_cartesian_position_of_solar_orbiter_is_its_stonyhurst_one(system):
    name = "solo_L1_eui-fsi304-image_20201021T145510206_V03.header"
    real = fits.Header.fromtextfile(sunpy.data.test.get_test_filepath(name))
    cards = {key: real[key] for key in (*(f"{system}{axis}_OBS" for axis in "XYZ"), "DATE-AVG")}
    found = sn.SolarnetWCS(header((4, 4), *sky(), **NO_OBSERVER, **cards)).pixel_to_world(0, 0)
    true = sn.SolarnetWCS(real).pixel_to_world(0, 0).observer
    assert found.observer.separation_3d(true) < 5000 * u.km  # of 147 million


@pytest.mark.parametrize("varies", [False, True])
def test_an_observer_in_orbit(varies):
    from sunpy.coordinates import HeliographicStonyhurst

    xyz = {"GEOX_OBS": 1380295.0, "GEOY_OBS": 57345.0, "GEOZ_OBS": 9887954.0}
    head, extensions = header((4, 4, 3), *sky(), **NO_OBSERVER), []
    if varies:
        head["VAR_KEYS"] = "ORBIT;" + ",".join(xyz)
        columns = {key: np.reshape([0, value / 1e3, 1], (3, 1, 1)) for key, value in xyz.items()}
        extensions = [cells("ORBIT", columns, TUNIT1="km", TUNIT2="km", TUNIT3="km")]
    else:
        head.update(xyz)
    found = sn.SolarnetWCS(head, file_of(None, None, *extensions)).celestial.pixel_to_world(0, 0)
    time = Time(head["DATE-AVG"])
    site = EarthLocation.from_geocentric(*xyz.values(), u.m).get_itrs(time)
    assert (
        found.observer.separation_3d(site.transform_to(HeliographicStonyhurst(obstime=time)))
        < 1 * u.m
    )


def window(lengths=(6, 5, 4), **cards):
    return sn.open(file_of(np.ones(lengths[::-1]), header(lengths, *sky(), WAVE, **cards)))[0]


@pytest.mark.parametrize(
    ("cards", "message", "spoilt"),
    [
        ({"CDELT1": 0.0}, "CDELT1: it is 0", [0, 1]),
        ({"PC3_3": 0.0}, "PC3_j: it is 0", [2]),
        ({"CUNIT3": "furlongs per fortnight"}, "CUNIT3", [2]),
        ({"CUNIT1": "nm"}, "CUNIT1: 'nm'.*HPLT-TAN is left unprojected", [0, 1]),
        ({"CUNIT2": "deg"}, "not a latitude", [0, 1]),
        ({"CRVAL3": "n/a"}, "CRVAL3.*is NaN", [2]),
        ({"CTYPE3": "VELO-LSR", "CUNIT3": "m/s"}, "LSR.*is NaN", [2]),
        ({"CTYPE3": "WAVE-XYZ"}, "XYZ.*is NaN", [2]),
        ({"CTYPE3": "WAVE-TAB", "PS3_0": "GONE", "PS3_1": "W"}, "GONE.*is NaN", [2]),
        ({"CTYPE2": "HPLT-SIN"}, "does not pair.*is NaN", [0, 1]),
        ({"CROTA2": "N/A"}, "CROTA2.*is NaN", [0, 1]),
        ({"PC3_1": 1.0, "PC3_3": 0.0}, "singular.*is NaN", [2]),
    ],
)
def test_an_unusable_coordinate_costs_only_itself(cards, message, spoilt, tmp_path):
    pixels, observation = scattered((6, 5, 4), 9), window(**cards)
    others = sorted({0, 1, 2} - {*spoilt})
    with quiet() as said:
        cube = observation.cube
        part = observation[1:, 1:, 1:].wcs(1, 1, 1)
        sn.export(observation, tmp_path / "a.asdf")
        again = sn.open(tmp_path / "a.asdf")[0].wcs(*pixels)
    assert any(re.search(message, text) for text in said)
    world = np.array(cube.wcs.pixel_to_world_values(*pixels))
    close(world[others], np.array(wcslib(header((6, 5, 4), *sky(), WAVE), pixels))[others], 1e-8)
    close(np.array(cube.wcs.world_to_pixel_values(*world))[others], pixels[others], 1e-6)
    assert np.isnan(world[spoilt]).all() == ("NaN" in message)
    close(again, world)
    close(part, observation.wcs(2, 2, 2), 1e-8)
    assert cube.data.sum() == 120


def test_a_zero_step_keeps_the_formula_and_gives_no_false_pixel():
    with pytest.warns(sn.SolarnetWarning, match="CDELT1"):
        long, single = (window((n, 5, 4), CDELT1=0.0, PC1_2=0.1).wcs for n in (6, 1))
    nearly = header((6, 5, 4), *sky(), WAVE, CDELT1=1e-14, PC1_2=0.1)
    close(long(4, 3, 2), wcslib(nearly, [4, 3, 2]), 1e-8)
    close(long.invert(*long(4, 3, 2))[::2], [np.nan, 2], 1e-6)
    for inverse in (single.invert, single.backward_transform):
        close(inverse(*single(0, 3, 2)), [0, 3, 2], 1e-6)
    with pytest.raises(sn.SolarnetError, match="CDELT1: it is 0"):
        long.to_fits_wcs()


def test_a_series_with_a_zero_step_is_fitted_as_any_other(tmp_path, capsys):
    hdul = sn.sample.sit_and_stare((6, 24, 8), windows=1)
    expected = sn.fit(sn.open(hdul)[0])
    hdul[0].header["CDELT1"] = 0.0
    with pytest.warns(sn.SolarnetWarning, match="CDELT1"):
        close(sn.fit(sn.open(hdul)[0]).chi2, expected.chi2)
    hdul.writeto(tmp_path / "a.fits")
    assert main(["check", str(tmp_path / "a.fits")]) == 0
    assert "warning" in next(
        line for line in capsys.readouterr().out.splitlines() if "CDELT1" in line
    )


def test_a_zero_step_in_a_raster_with_jitter(raster):
    expected = sn.SolarnetWCS(raster[0], raster)(3, 4, 5, 0)
    raster[0].header["CDELT1"] = 0.0
    with pytest.warns(sn.SolarnetWarning, match="CDELT1"):
        wcs = sn.SolarnetWCS(raster[0], raster)
    close(wcs(3, 4, 5, 0)[1:], expected[1:], 1e-4)
    close(wcs.invert(*wcs(3, 4, 5, 0))[2], 5, 1e-5)
    raster[0].header.update(CDELT1=4.0, CDELT3=0.0)
    with quiet(), pytest.raises(sn.SolarnetError, match="no spectral axis"):
        sn.fit(sn.open(raster)[0])


def test_a_text_header_that_stops_within_a_value(tmp_path):
    text, path = "CTYPE1  = 'WAVE'\nCUNIT1  = 'nm'\nCRVAL1  = 630.25", tmp_path / "a.hdr"
    path.write_text(text[:-3])
    with pytest.warns(sn.SolarnetWarning, match="cut short"):
        sn.SolarnetWCS(path)
    path.write_text(text + "\n")
    close(sn.SolarnetWCS(path)(-1), 630.25)


@pytest.mark.parametrize(
    ("cards", "values", "stage", "spoilt"),
    [
        ({"CRPIX3": "n/a"}, 0, 6, [2]),
        ({"CRPIX1": "n/a", "PC3_1": 0.1}, 0, 6, [0, 1, 2]),
        ({"PC3_1": "n/a"}, 0, 6, [2]),
        ({}, np.nan, 6, [0, 1]),
        ({"PC3_1": 0.1}, np.nan, 6, [0, 1]),
        ({"PC3_1": 0.1}, np.nan, 1, [0, 1, 2]),
        ({"CWDIS1": "Cubic-spline"}, 0, 6, [0, 1]),
    ],
)
def test_a_bad_matrix_or_distortion_costs_only_what_depends_on_it(cards, values, stage, spoilt):
    head = header((6, 5, 4), *sky(), WAVE)
    sound = head.copy()
    sound.update({key: value for key, value in cards.items() if not isinstance(value, str)})
    declare(head, 1, 1, [1], apply=stage)
    head.update(cards)
    hdul = file_of(np.ones((4, 5, 6)), head, table(1, np.full(6, values, float)))
    expected = np.array(wcslib(sound, [1, 2, 3]))
    expected[spoilt] = np.nan
    with pytest.warns(sn.SolarnetWarning, match="is NaN"):
        close(sn.open(hdul)[0].cube.wcs.pixel_to_world_values(1, 2, 3), expected, 1e-8)
    with pytest.raises(sn.SolarnetError):
        sn.SolarnetWCS(hdul[0], hdul)


@pytest.mark.parametrize(
    "cards",
    [
        {"DATE__AVG": "N/A"},
        {"DSUN_OBS": 0.0},
        {"TIMESYS": "LOCAL", "CTYPE4": "TIME"},
        {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "RADESYS": "GAPPT"},
    ],
)
def test_an_unusable_date_or_frame_leaves_the_wavelength(cards):
    with quiet() as said:
        (wavelength,) = window(**cards).cube.axis_world_coords("em.wl")
    assert any(re.search("DATE-AVG|DSUN_OBS|TIMESYS|RADESYS", text) for text in said)
    close(wavelength.to_value(u.nm), [76.98, 76.99, 77, 77.01], 1e-10)


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"HGLN_OBS": 10.0, "CRLT_OBS": 3.0, "DSUN_AU": 0.5}, [10, 3, 0.5]),
        ({"HGLN_OBS": 10.0, "SOLAR_B0": 3.0, "DSUN_OBS": u.au.to(u.m)}, [10, 3, 1]),
        ({"TELESCOP": "HINODE", "SOLAR_B0": 3.0, "DSUN_AU": 0.99}, [0, 3, 0.99]),
        ({"TELESCOP": "IRIS"}, [0, -7.13, 0.995]),  # the Earth in mid-March
    ],
)
def test_further_ways_to_give_the_observer(cards, expected):
    place = window(**NO_OBSERVER | cards).wcs.pixel_to_world(0, 0, 0)[0].observer
    close([place.lon.deg, place.lat.deg, place.radius.to_value(u.au)], expected, 0.01)


@pytest.mark.parametrize("name", ["HGLN_OBS", "HEQY_OBS"])
def test_a_timed_sky_follows_a_variable_observer(name):
    longitudes = np.array([10.0, 12.0, 17.0])
    values = longitudes if name == "HGLN_OBS" else 6e10 * np.tan(np.radians(longitudes))
    cards = {"VAR_KEYS": f"ORBIT;{name}", "HEQX_OBS": 6e10, "HEQZ_OBS": 0.0}
    head = header((5, 4, 3), *sky(), ("UTC", "s", 0, 10, 1), **cards)
    orbit = cells("ORBIT", {name: values[:, None, None]}, WCSN1="PIXEL-TO-PIXEL")
    wcs = pickle.loads(pickle.dumps(sn.open(file_of(np.ones((3, 4, 5)), head, orbit))[0].wcs))
    timed = wcs.pixel_to_timed_sky([[0], [1]], 0, [0, 1, 2])
    close(timed.observer.lon.deg, [longitudes] * 2, 1e-9)
    close(wcs.pixel_to_timed_sky(0, 0, 2).observer.lon.deg, 17, 1e-9)


@pytest.mark.parametrize(
    ("ctype", "system", "lead"), [("UTC", "TAI", 37), ("GPS", "GPS", 18), ("TT(TAI)", "TT", 69.184)]
)
def test_the_nearest_fits_wcs_has_the_same_times(ctype, system, lead):
    head = header((5, 4, 3), *sky(), (ctype, "s", 0, 10, 1), TIMESYS=system, SOLARNET=0.5)
    place, time = sn.SolarnetWCS(head).to_fits_wcs()[0].pixel_to_world(0, 0, 2)
    close((time - Time("2022-03-17")).sec, 20 - lead, 1e-5)
    close((place.obstime - Time("2022-03-17T00:30")).sec, -lead, 1e-5)


@pytest.mark.parametrize("text", ["1-March-2014 12:00", "1 Mar 2014 12:00:00 UT"])
def test_dates_and_units_in_words(text):
    head = header((5, 4), ("SOLARX", "arc-sec", 7), ("SOLARY", "ARC SEC"), DATE__AVG=text)
    place = sn.SolarnetWCS(head).pixel_to_world(0, 0)
    assert place.obstime.isot == "2014-03-01T12:00:00.000"
    close(place.Tx.arcsec, 8, 1e-8)


@pytest.mark.parametrize(
    ("cards", "ignored"),
    [
        ({"CROTA1": 30.0}, "CROTA1"),
        ({"CROTA1": 30.0, "CROTA2": 10.0}, "CROTA1"),
        ({"CROTA": 30.0, "CROTA2": 0.0}, "CROTA"),
        ({"CROTA3": 30.0}, "CROTA3"),
        ({"CROTA2": 30.0, "PC3_1": 0.5}, "CROTA2"),
        ({"CROTA1": 330.001, "CROTA2": -30.0, "CROTA3": 0.0}, None),
        ({"CROTA1": 30.0, "PC1_2": 0.5}, None),
    ],
)
def test_an_angle_that_turns_nothing_is_reported(cards, ignored):
    head = header((6, 5, 4), *sky(), WAVE, **cards)
    with quiet() as said:
        close(sn.SolarnetWCS(head)(1, 2, 3), wcslib(head, [1, 2, 3]), 1e-8)
    named = [re.search(r"(\w+): 30 degrees is ignored", text)[1] for text in said]
    assert named == [ignored] * bool(ignored)


def test_distances_that_are_not_in_metres():
    with pytest.warns(sn.SolarnetWarning, match="DSUN_OBS.*not a position outside the Sun"):
        assert window(DSUN_OBS=1.5e8).wcs.pixel_to_world(0, 0, 0)[0].observer is None
    with pytest.warns(sn.SolarnetWarning, match="RSUN_REF: 695700 is too small"):
        place = window(DSUN_OBS=6e7, RSUN_REF=695700).wcs.pixel_to_world(0, 0, 0)[0]
    expected = window().wcs.pixel_to_world(0, 0, 0)[0].heliographic_stonyhurst
    close(place.heliographic_stonyhurst.lat.deg, expected.lat.deg, 1e-8)
