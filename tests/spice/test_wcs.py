import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord, SpectralCoord
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from hypothesis import example, given
from hypothesis import strategies as st
from support import close, scattered, spice_reference, wcslib

import solarnet_astropy as sn


@pytest.mark.parametrize("name", ["raster", "sit_and_stare"])
def test_expected_coordinates_of_the_rebuilt_files(real, name):
    columns = [
        np.array(c) for c in Table.read(real / f"spice/rebuilt_{name}.expected.csv").itercols()
    ]
    wcs = sn.SpiceWCS.from_file(real / f"spice/rebuilt_{name}.fits")
    world = wcs.pixel_to_world_values(*columns[:4])
    close(world, columns[4:], 1e-8)
    close(wcs.world_to_pixel(*wcs.pixel_to_world(*columns[:4])), columns[:4], 1e-6)


def test_every_real_window_agrees_with_wcslib(real):
    count = 0
    for path in sorted(real.glob("spice/solo_L2*")):
        with fits.open(path) as hdul:
            for hdu in (hdu for hdu in hdul if hdu.header.get("OBS_HDU") == 1):
                wcs = sn.SpiceWCS(hdu, hdul, distortions=False)
                pixels = scattered(wcs.pixel_shape or (30, 800, 32, 32))
                close(wcs.pixel_to_world_values(*pixels), wcslib(hdu.header, pixels), 1e-8)
                close(wcs.world_to_pixel_values(*wcs.pixel_to_world_values(*pixels)), pixels, 1e-6)
                count += 1
    assert count == 10


@given(
    st.floats(-180, 180),
    st.floats(0, 14),
    st.booleans(),
    st.floats(-4e4, 4e4),
    st.floats(-4e4, 4e4),
)
@example(roll=0, jitter=5e-324, stares=False, lon=0, lat=0)
def test_any_roll_and_pointing(roll, jitter, stares, lon, lat):
    make = sn.sample.sit_and_stare if stares else sn.sample.raster
    hdul = make((9, 8, 14), windows=1, roll=roll, jitter=jitter)
    hdul[0].header.update(CRVAL1=lon, CRVAL2=lat)
    wcs = sn.SpiceWCS(hdul[0].header, hdul)
    pixels = scattered(wcs.pixel_shape)
    world = wcs.pixel_to_world_values(*pixels)
    close(world, spice_reference(hdul, pixels), 1e-7)
    close(wcs.world_to_pixel_values(*world), pixels, 1e-5)
    close(wcs.forward_transform(*pixels), world, 1e-7)
    close(wcs.backward_transform(*world), pixels, 1e-5)


def test_wide_slit_couples_the_sky_to_the_dispersion_axis(raster):
    raster[0].header["PC1_3"] = 0.245
    wcs = sn.SpiceWCS(raster[0], raster)
    pixels = scattered(wcs.pixel_shape)
    world = wcs.pixel_to_world_values(*pixels)
    close(world, spice_reference(raster, pixels), 1e-8)
    close(wcs.world_to_pixel_values(*world), pixels, 1e-6)
    assert wcs.axis_correlation_matrix[0].tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("hdul", "matrix"),
    [
        (sn.sample.raster((4, 5, 6)), [[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 1]]),
        (
            sn.sample.sit_and_stare((6, 4, 5)),
            [[1, 1, 0, 1], [1, 1, 0, 1], [0, 0, 1, 0], [0, 0, 0, 1]],
        ),
        (sn.sample.raster((4, 5, 1)), [[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]),
    ],
)
def test_shape_bounds_and_correlation_are_exact(hdul, matrix):
    import gwcs

    wcs = sn.SpiceWCS(hdul[0], hdul)
    for _ in ("before the pipeline is built", "after"):
        assert wcs.array_shape == hdul[0].data.shape
        assert wcs.pixel_bounds == tuple((-0.5, n - 0.5) for n in hdul[0].data.shape[::-1])
        assert wcs.axis_correlation_matrix.astype(int).tolist() == matrix
        assert gwcs.WCS(wcs.pipeline).axis_correlation_matrix.astype(int).tolist() == matrix


def test_high_level_objects_use_the_mean_date(raster):
    header = raster[0].header
    header["DATE-OBS"] = "2022-03-16T22:00:00"
    before = header.copy()
    sky, wavelength, time = sn.SpiceWCS(header, raster).pixel_to_world(11, 3, 4, 0)
    assert (type(sky), type(wavelength), type(time)) == (SkyCoord, SpectralCoord, Time)
    assert sky.obstime.isot == sky.observer.obstime.isot == header["DATE-AVG"]
    assert (sky.observer.radius, sky.rsun) == (header["DSUN_OBS"] * u.m, header["RSUN_REF"] * u.m)
    close(
        (time - Time(header["DATEREF"])).sec, header["XPOSURE"] / 2, 1e-9
    )  # the scan starts in the west
    assert header == before


def test_offsets_are_added_and_can_be_retrieved():
    hdul = sn.sample.raster((4, 5, 3))
    hdul["WCSDVARR", 1].data = np.array([0.0, 2, -1])
    wcs = sn.SpiceWCS(hdul[0], hdul)
    close(wcs.distortions[0].values.to_value(u.arcsec), [0, 2, -1])
    pixels = np.broadcast_arrays([0.0, 1, 2], 1.0, 0.0, 0.0)
    undistorted = wcs.transform("pixel", "undistorted", *pixels)
    close(undistorted[:4], wcslib(hdul[0].header, pixels), 1e-8)
    close(wcs(*pixels)[0] - undistorted[0], [0, 2, -1], 1e-8)


@pytest.mark.parametrize("lacking", ["file", "tables", "data"])
def test_missing_tables_give_one_warning(raster, lacking):
    raster[0].header["CWERR1"] = 13.7
    raster["WCSDVARR", 1].data = raster["WCSDVARR", 2].data = None
    fobj = {"file": None, "tables": raster[:2], "data": raster}[lacking]
    with pytest.warns(
        sn.SolarnetWarning, match=r"CWERR1 = 13.7 arcsec.*SpiceWCS\(header, hdul\)"
    ) as caught:
        wcs = sn.SpiceWCS(raster[0].header, fobj)
    assert [warning.filename for warning in caught] == [__file__]
    close(wcs.pixel_to_world_values(1, 2, 3, 0), wcslib(raster[0].header, (1, 2, 3, 0)), 1e-8)


def test_table_of_the_wrong_length_is_an_error(raster):
    raster["WCSDVARR", 2].data = np.zeros(11)
    with pytest.raises(sn.SolarnetError, match="DW2.*11 values.*NAXIS1 is 12"):
        sn.SpiceWCS(raster[0], raster)


def test_old_record_spellings_and_any_order(raster):
    pixels = scattered((12, 20, 24, 1))
    expected = spice_reference(raster, pixels)
    header = raster[0].header
    del header["DW2.*"]
    for record in ("APPLY: 6.0", "AXIS.2: 1", "EXTVER: 2.0", "ASSOCIATE: 1", "NAXES: 1"):
        header.append(("DW2", record))
    shuffled = fits.HDUList([raster[0], *raster[:0:-1]])
    close(sn.SpiceWCS(header, shuffled).pixel_to_world_values(*pixels), expected, 1e-8)


@pytest.mark.parametrize("make", [sn.sample.raster, sn.sample.sit_and_stare])
def test_measured_times(make):
    hdul = make((8, 8, 8))
    wcs = sn.SpiceWCS(hdul[0], hdul, time="measured")
    exposures = np.arange(8)
    pixels = (exposures, 1, 2, 0) if make is sn.sample.raster else (0, 1, 2, exposures)
    starts = Time(hdul["VARIABLE_KEYWORDS"].data["TIMAQUTC"].ravel().tolist())
    world = wcs.pixel_to_world(*pixels)
    close((world[2] - starts).sec, [19.7 / 2] * 8, 1e-6)
    close(wcs.world_to_pixel(*world), np.broadcast_arrays(*pixels), 1e-6)
    assert len(wcs.distortions) == 2


def test_measured_time_of_a_single_exposure_comes_from_the_header():
    header = sn.sample.raster((4, 5, 1))[0].header
    del header["VAR_KEYS"]
    header["TIMAQUTC"] = "2022-03-17T00:00:02"
    close(sn.SpiceWCS(header, time="measured").pixel_to_world_values(0, 0, 0, 0)[3], 2 + 9.85, 1e-9)


def test_measured_times_need_their_keywords(raster):
    with pytest.raises(ValueError, match="nominal"):
        sn.SpiceWCS(raster[0], raster, time="real")
    coarse = sn.add_variable_keyword(raster, "TIMAQUTC", ["2022-03-17T00:00:00"] * 2, replace=True)
    with pytest.raises(sn.SolarnetError, match="one value per exposure"):
        sn.SpiceWCS(coarse[0], coarse, time="measured")
    del raster[0].header["DATEREF"]
    with pytest.raises(sn.SolarnetError, match="DATEREF"):
        sn.SpiceWCS(raster[0], raster, time="measured")


def test_variable_keywords_as_world_axes(raster):
    wcs = sn.SpiceWCS(raster[0], raster, variables=["MIRRPOS", "T_GRAT", "V_MCPSW", "TIMAQUTC"])
    stored, x = raster["VARIABLE_KEYWORDS"].data, np.arange(12)
    world = wcs.pixel_to_world(x, 1, 2, 0)
    close(world[3].to_value(u.adu), stored["MIRRPOS"].ravel())
    close(world[4].to_value(u.deg_C), stored["T_GRAT"].ravel())
    close(world[5].to_value(u.V), np.repeat(stored["V_MCPSW"].ravel(), 3))
    assert world[6].isot.tolist() == stored["TIMAQUTC"].ravel().tolist()
    assert wcs.world_axis_units[:6] == ("arcsec", "arcsec", "nm", "s", "adu", "deg_C")
    assert wcs.axis_correlation_matrix[4].tolist() == [True, False, False, False]
    for objects in (world, world[:3], [*world[:3], 0 * u.adu, 9 * u.deg_C, *world[5:]]):
        close(wcs.world_to_pixel(*objects)[0], x, 1e-6)
    pixels = scattered(wcs.pixel_shape)
    close(wcs.forward_transform(*pixels), wcs(*pixels), 1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_crossing_slit_positions(seed):
    hdul = sn.sample.raster((4, 30, 20), windows=1, roll=10 * seed)
    for version in (1, 2):
        hdul["WCSDVARR", version].data = np.random.default_rng([seed, version]).normal(0, 6, 20)
    wcs = sn.SpiceWCS(hdul[0], hdul)
    pixels = np.hstack(
        [scattered(wcs.pixel_shape), [np.arange(20), *np.full((2, 20), 2), np.zeros(20)]]
    )
    world = wcs.pixel_to_world_values(*pixels)
    close(world, spice_reference(hdul, pixels), 1e-8)
    close(wcs.pixel_to_world_values(*wcs.world_to_pixel_values(*world)), world, 1e-5)
    # Time tells the exposures apart, for the stock models too.
    close(np.array(wcs.world_to_pixel_values(*world))[:, -20:], pixels[:, -20:], 1e-5)
    close(wcs.backward_transform(*np.array(world)[:, -20:]), pixels[:, -20:], 1e-5)
    found = wcs.celestial.world_to_pixel_values(*world[:2])
    close(wcs.celestial.pixel_to_world_values(*found), world[:2], 1e-5)


def test_the_rule_for_crossings_is_the_first_rising_stretch():
    hdul = sn.sample.raster((4, 30, 5), windows=1, roll=0)
    hdul["WCSDVARR", 1].data, hdul["WCSDVARR", 2].data = np.array([0.0, 8, -4, 0, 0]), np.zeros(5)
    sky = sn.SpiceWCS(hdul[0], hdul).celestial  # the exposures lie at 0, 3, 1, 3 and 4 steps
    close(sky.world_to_pixel_values(*sky.pixel_to_world_values(2.5, 10)), [2 / 3, 10], 1e-4)
