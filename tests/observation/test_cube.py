"""An observation as an NDCube, sliced and cropped."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord, SpectralCoord
from astropy.time import Time
from support import (
    DATEREF,
    cells,
    close,
    file_of,
    header,
    sky,
    spice_reference,
    sst_extensions,
    sst_header,
)

import solarnet_astropy as sn


def test_the_parts_of_a_cube(raster):
    window = sn.open(raster)[0]
    cube = window.cube
    assert cube.unit == cube.uncertainty.unit
    close(cube.unit.to("W/(m2 sr nm)"), 1)
    close(cube.uncertainty.array, window.uncertainty.array)
    assert cube.meta["DETECTOR"] == "LW"
    part = cube[0, 3:9, 5:, 2:7]
    expected = spice_reference(raster, (3, 7, 4, 0))
    close(part.wcs.low_level_wcs.pixel_to_world_values(1, 2, 1), expected, atol=1e-7)
    assert part.mask.shape == part.uncertainty.array.shape == (6, 15, 5)


def test_variable_keywords_follow_slicing(raster):
    stored = raster["VARIABLE_KEYWORDS"].data[0]
    part = sn.open(raster)[0].cube[0, 3:9, 4, 2:7]
    temperatures, times = stored["T_GRAT"].ravel()[2:7], stored["TIMAQUTC"].ravel()[2:7]
    close(part.meta["T_GRAT"].to_value(u.deg_C), temperatures)
    close(part.meta["RADCAL"].value, stored["RADCAL[O VI 1032]"].ravel()[3:9])
    close(part.meta["V_MCPSW"].value, np.repeat(stored["V_MCPSW"].ravel(), 3)[2:7])
    close(part.meta["MIRRPOS"].value, stored["MIRRPOS"].ravel()[2:7])
    assert part.meta["TIMAQUTC"].tolist() == times.tolist()
    assert part[:, 1].meta["T_GRAT"].value == temperatures[1]
    kelvin = part.axis_world_coords_values("custom:T_GRAT", wcs=part.combined_wcs)[0]
    close(kelvin.to_value("K") - 273.15, temperatures, 1e-9)
    found = part.axis_world_coords("time", wcs=part.extra_coords)[0]
    close((found - Time(list(times))).sec, 0, atol=1e-6)


def test_variable_keywords_of_every_shape():
    plane = np.arange(12.0).reshape(3, 4)
    columns = {"PLANE": plane, "WORDS": [list("abcd")], "ONE": [[7.0]], "BAD": [[1.0] * 3]}
    labels = {f"WCSN{n}": "PIXEL-TO-PIXEL" for n in range(1, 5)}
    head = header((4, 3), *sky(), VAR_KEYS="V;PLANE,WORDS,ONE,BAD,FREE", BAD=5)
    table = cells("V", columns | {"FREE": [1, 2, 3, 4]}, **labels)
    meta = sn.open(file_of(plane, head, table))[0].cube[1:, 1:3].meta
    close(meta["PLANE"], plane[1:, 1:3])
    assert (meta["WORDS"].tolist(), meta["FREE"].tolist()) == (["b", "c"], [1, 2, 3, 4])
    assert (meta["ONE"], meta["BAD"]) == (7, 5)


def test_a_malformed_var_keys_does_not_block_the_cube():
    observation = sn.open(file_of(np.ones((3, 4)), header((4, 3), *sky(), VAR_KEYS="V;A[")))[0]
    with pytest.warns(sn.SolarnetWarning, match="VAR_KEYS"):
        assert observation.cube.shape == (3, 4)


def test_more_world_axes_than_the_image_has():
    head = header((4, 3), *sky(), ("WAVE", "nm", 500, 1, 1), WCSAXES=3, SIGMADAT="2")
    cube = sn.open(file_of(np.ones((3, 4)), head))[0].cube
    assert cube.shape == cube.mask.shape == cube.uncertainty.array.shape == (1, 3, 4)


def box(longitudes, latitudes, **frame):
    import sunpy.coordinates  # noqa: F401

    return SkyCoord(longitudes, latitudes, unit="arcsec", **(frame or {"frame": "helioprojective"}))


def smallest(inside):
    return tuple(slice(index.min(), index.max() + 1) for index in np.nonzero(inside))


@pytest.mark.parametrize("make", [sn.sample.raster, sn.sample.sit_and_stare])
@pytest.mark.parametrize("by", ["s", "w", "t", "sw", "st", "swt", ""])
def test_crop_against_every_pixel_s_coordinates(make, by):
    hdul = make((14, 20, 12), windows=1, roll=25)
    data = hdul[0].data
    lon, lat, wave, time = spice_reference(hdul, np.indices(data.shape)[::-1])
    ranges = {
        "s": ("sky", box([-275, -295], [417, 424])),
        "w": ("wavelength", [1032.2, 1031.7] * u.AA),
        "t": ("time", Time(DATEREF) + [45, 135] * u.s),
    }
    tests = {
        "s": (lon > -295) & (lon < -275) & (lat > 417) & (lat < 424),
        "w": (wave > 103.17) & (wave < 103.22),
        "t": (time > 45) & (time < 135),
    }
    expected = data[smallest(np.all([np.isfinite(lon), *(tests[key] for key in by)], axis=0))]
    assert (expected.size < data.size) == bool(by)
    cropped = sn.open(hdul)[0].crop(**dict(ranges[key] for key in by))
    np.testing.assert_array_equal(cropped.data, expected)


def test_other_spellings_of_a_range(raster):
    window = sn.open(raster)[0]
    ends = 103.19 + 0.0096 * (np.array([3, 8]) - 11.5)  # exactly at two pixels' centres
    for wavelength in (
        (ends[0] * u.nm, ends[1] * u.nm),
        SpectralCoord(ends * u.nm),
        (ends * u.nm).to(u.THz, u.spectral()),
    ):
        np.testing.assert_array_equal(window.crop(wavelength=wavelength).data, window.data[:, 3:9])
    # The scan runs backwards, so the first exposures are the last columns.
    first = window.crop(time=("2022-03-17T00:00:00", "2022-03-17T00:00:40"))
    np.testing.assert_array_equal(first.data, window.data[..., 10:])


@pytest.mark.parametrize("frame", ["heliographic_stonyhurst", "heliographic_carrington"])
def test_a_box_in_another_frame_is_a_box_there(frame):
    """Near the limb it is far from the box between its corners on the sky."""
    from sunpy.map import Map

    hdul = sn.sample.raster((2, 160, 192), windows=1, jitter=0)
    hdul[0].header.update(CRVAL1=1500.0, CRVAL2=1200.0, CDELT2=4.0, PC1_2=-0.1045, PC2_1=0.1045)
    window = sn.open(hdul)[0]
    image = Map(hdul[0].data[0, 0], window.to_map().meta)
    place = getattr(image.pixel_to_world(*np.indices((160, 192))[::-1] * u.pix), frame)
    lon, lat = place[80, 96].lon, place[80, 96].lat
    inside = (abs(place.lon - lon) <= 4 * u.deg) & (abs(place.lat - lat) <= 4 * u.deg)
    corners = SkyCoord(lon + [-4, 4] * u.deg, lat + [-4, 4] * u.deg, frame=place.frame)
    found = window.crop(corners).data[0, 0]
    np.testing.assert_array_equal(found, image.data[smallest(inside)])
    close(found.shape, image.submap(corners).data.shape, atol=3)


def test_a_box_seen_by_another_observer_may_reach_beyond_the_limb():
    window = sn.open(sn.sample.raster((2, 40, 30), windows=1))[0].shifted(
        2790 * u.arcsec, -420 * u.arcsec
    )
    corners = window.wcs.celestial.pixel_to_world([4.4, 25.6], [10, 30])
    later = window[..., :28]  # whose frame is at another time
    assert later.cutout(corners).shape == window.cutout(corners).shape


@pytest.mark.parametrize("ends", [(103.25, 104.0), (102.0, 103.191), (102.0, 104.0)])
@pytest.mark.filterwarnings("ignore:No observer defined on WCS")  # astropy 7, of its own WCS
def test_ndcube_crops_past_the_array_as_with_astropy_s_wcs(ends):
    from ndcube import NDCube

    window = sn.open(sn.sample.raster((32, 8, 4), jitter=0))[0]
    plain = NDCube(window.data, window.wcs.to_fits_wcs()[0])
    points = [[None, end, None] for end in SpectralCoord(ends, u.nm)]
    expected = plain.crop(*points, keepdims=True).data
    np.testing.assert_array_equal(window.cube.crop(*points, keepdims=True).data, expected)
    by_values = [[None, None, end * u.nm, None] for end in ends]
    found = window.cube[:, :, 2:].crop_by_values(*by_values, keepdims=True).data
    np.testing.assert_array_equal(found, expected[:, :, 2:])
    assert np.isnan(window.wcs.world_to_pixel_values(-284, 420, 104.0, 10)[2])


def test_cubes_survive_pickling_and_asdf(raster, tmp_path):
    import asdf

    window = sn.open(raster)[0]
    cube = pickle.loads(pickle.dumps(window.cube[:, 2:9]))
    np.testing.assert_array_equal(cube.data, window.data[:, 2:9])
    close(
        cube[0, :, :, 1:3].meta["T_GRAT"].value, window.variables["T_GRAT"].values.value.flat[1:3]
    )
    plain = sn.open(file_of(np.ones((3, 4)), header((4, 3), *sky())))[0].cube
    asdf.AsdfFile({"cube": plain, "window": window.cube}).write_to(tmp_path / "cube.asdf")
    with asdf.open(tmp_path / "cube.asdf") as file:
        assert (file["cube"].shape, file["cube"].meta["CTYPE1"]) == ((3, 4), "HPLN-TAN")
        np.testing.assert_array_equal(file["window"][0, 2:9].data, window.data[0, 2:9])


def test_a_cube_whose_class_cannot_be_changed_is_still_stored(raster, tmp_path, monkeypatch):
    import asdf

    def refuse(self, name, value):
        if name == "__class__":
            raise TypeError("object layout differs")
        object.__setattr__(self, name, value)

    cube = sn.open(raster)[0].cube[:, 2:9]
    monkeypatch.setattr(type(cube), "__setattr__", refuse)
    with pytest.warns(sn.SolarnetWarning, match="extra_coords are left out"):
        asdf.AsdfFile({"cube": cube}).write_to(tmp_path / "cube.asdf")
    with asdf.open(tmp_path / "cube.asdf") as file:
        np.testing.assert_array_equal(file["cube"].uncertainty.array, cube.uncertainty.array)
        close(file["cube"].meta["RADCAL"], cube.meta["RADCAL"])


@pytest.mark.parametrize("kind", ["HPL", "RA"])
def test_crop_across_longitude_zero(kind):
    head = header((9, 7), *sky(0, 0))
    corners = box([-3, 5], [-1, 3])
    if kind == "RA":
        head.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN")
        corners = box([-3, 5], [-1, 3], frame="icrs")
    data = np.arange(63.0).reshape(7, 9)
    close(sn.open(file_of(data, head))[0].crop(corners).data, data[3:5, 3:7])


def test_crop_a_tabulated_cube():
    head = sst_header()
    data = np.random.default_rng(0).random((3, 2, 9, 10, 12))
    observation = sn.open(file_of(data, head, *sst_extensions(head)))[0]
    second_scan = Time(DATEREF) + [38285, 38289] * u.s
    close(observation.crop(time=second_scan).data, data[1:2, :, :4])


def test_crops_that_cannot_be(raster):
    window = sn.open(raster)[0]
    with pytest.raises(sn.SolarnetError, match="no pixel lies within"):
        window.crop(wavelength=[1, 2] * u.nm)
    with pytest.raises(sn.SolarnetError, match="two ends"):
        window.crop(wavelength=103.19 * u.nm)
    with pytest.raises(sn.SolarnetError, match="needs a unit"):
        window.crop(wavelength=[103, 104])
    head = header((4,), ("UTC", "s", 0, 1, 1))
    del head["DATEREF"], head["DATE-AVG"]
    series = sn.open(file_of(np.ones(4), head))[0]
    with pytest.raises(sn.SolarnetError, match="no longitude axis"):
        series.crop(box([0, 1], [0, 1]))
    with pytest.raises(sn.SolarnetError, match="DATEREF"):
        series.crop(time=[DATEREF, DATEREF])


def test_a_wavelength_range_given_as_the_sky(raster):
    with pytest.raises(sn.SolarnetError, match="wavelength="):
        sn.open(raster)[0].crop([103.1, 103.2] * u.nm)


def test_the_ends_of_a_period_may_be_spelled_differently(raster):
    window = sn.open(raster)[0]
    for start in (Time("2022-03-17"), "2022-03-17 00:00"):
        found = window.crop(time=[start, "2022-03-17T00:01:00"])
        np.testing.assert_array_equal(found.data, raster[0].data[..., -3:])


def test_corners_that_make_no_box(raster):
    window = sn.open(raster)[0]
    corners, _, times = window.wcs.pixel_to_world([5, 500], [1, 9], 0, 0)
    for ranges in ({"sky": corners}, {"time": times}):
        with pytest.raises(sn.SolarnetError, match="NaN or masked"):
            window.crop(**ranges)
    with pytest.raises(sn.SolarnetError, match="share one obstime"):
        window.crop(window.wcs.pixel_to_timed_sky([5, 8], [1, 9], 0, 0))
