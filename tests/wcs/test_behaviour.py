import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import gwcs
import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from astropy.modeling.models import Identity, Scale, Shift, Tabular1D
from astropy.time import Time
from astropy.utils import minversion
from astropy.utils.masked import Masked
from support import (
    close,
    file_of,
    header,
    scattered,
    sky,
    spice_reference,
    sst_extensions,
    sst_header,
    wcslib,
)

import solarnet_astropy as sn

PIXEL = (3.0, 4.0, 5.0, 0.0)


@pytest.fixture
def wcs(raster):
    return sn.SpiceWCS(raster[0], raster)


def test_it_is_a_gwcs_with_named_frames(wcs):
    assert isinstance(wcs, gwcs.WCS)
    assert wcs.available_frames == ["pixel", "undistorted", "world"]
    assert wcs.undistorted.axes_names[-1] == "p1"
    assert "2 distortion tables" in repr(wcs)
    assert not hasattr(wcs, "detector")


@pytest.mark.parametrize("form", ["sparse", "broadcast", "dense", "transposed", "float32"])
def test_grids_of_every_form(form):
    hdul = sn.sample.raster((6, 70, 40), windows=1)
    sparse = np.indices(hdul[0].data.shape, sparse=True)[::-1]
    dense = [np.array(axis) for axis in np.broadcast_arrays(*sparse)]
    grids = {
        "sparse": sparse,
        "broadcast": np.broadcast_arrays(*sparse),
        "dense": dense,
        "transposed": [np.asfortranarray(axis) for axis in dense],
        "float32": [axis.astype("f4") for axis in dense],
    }[form]
    wcs = sn.SpiceWCS(hdul[0], hdul)
    world = wcs.pixel_to_world_values(*grids)
    close(world, spice_reference(hdul, dense), 1e-8)
    close(wcs.world_to_pixel_values(*world), dense, 1e-6)


def test_a_sparse_grid_costs_no_cube_of_memory():
    wcs = sn.SolarnetWCS(header((100, 100, 10_000), *sky(), ("WAVE", "nm", 70, 0.01, 1)))
    tracemalloc.start()
    world = wcs.pixel_to_world_values(*np.indices(wcs.array_shape, sparse=True)[::-1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert world[0].shape == (10_000, 100, 100)
    assert peak < 5e6


def test_inputs_are_neither_changed_nor_returned():
    wcs = sn.SolarnetWCS(header((5,), ("X", "", 0, 1, 1)))
    given = np.array([-3.0, 1, 9])
    for method in (wcs.pixel_to_world_values, wcs.world_to_pixel_values):
        close(method(given), [np.nan, 1, np.nan])
        close(given, [-3, 1, 9])
    assert wcs(np.empty((0, 3))).shape == wcs.invert(np.empty((0, 3))).shape == (0, 3)


def test_outside_the_array(wcs):
    assert np.isnan(wcs(12, 4, 5, 0)).tolist() == [True, True, False, True]
    for pixel in ([14, 4, 5, 0], [3, -2, 5, 0], [3, 4000, 5, 0]):
        world = wcs(*pixel, with_bounding_box=False)
        assert np.isnan(wcs.invert(*world)).tolist() == [True, True, False, False]
        close(wcs.invert(*world, with_bounding_box=False), pixel, 1e-5)
        assert not wcs.in_image(*world)
    assert wcs(3, 4, 99, 0, fill_value=-1)[2] == -1
    assert np.isnan(wcs.invert(5e5, 0, 103.2, 0, with_bounding_box=False)[:2]).all()
    assert np.isnan(wcs.invert(np.nan, 0, 103.2, 0)[:2]).all()
    with pytest.raises(ValueError, match="expected 4"):
        wcs.pixel_to_world_values(1, 2)
    with pytest.raises(TypeError, match="world_to_pixel"):
        wcs.invert(*wcs.pixel_to_world(*PIXEL))


def test_longitudes_are_signed_across_disc_centre(raster):
    raster[0].header["CRVAL1"] = 0.0
    wcs, x = sn.SpiceWCS(raster[0], raster), np.linspace(-0.5, 11.5, 200)
    lon, *others = wcs(x, 4, 5, 0)
    assert lon[0] < 0 < lon[-1] < 40
    close(wcs.invert(lon % 1296000, *others)[0], x, 1e-6)


def test_quantities_in_give_quantities_out(wcs):
    world = wcs(*PIXEL * u.pix)
    assert [value.unit for value in world] == [u.arcsec, u.arcsec, u.nm, u.s]
    found = wcs.invert(world[0].to(u.deg), world[1], world[2].to(u.AA), world[3])
    close(u.Quantity(found).to_value(u.pix), PIXEL, 1e-6)


def leaves(model, kind):
    return [leaf for leaf in (model[n] for n in range(model.n_submodels)) if isinstance(leaf, kind)]


def replace_table(wcs):
    jitter = leaves(wcs.pipeline[1].transform, Tabular1D)[0]
    with pytest.raises(ValueError, match="read-only"):
        jitter.lookup_table[...] = 0
    jitter.lookup_table = jitter.lookup_table + 1


def change_parameter(wcs):
    leaves(wcs.forward_transform, Scale)[0].factor *= 1.01


EDITS = [
    replace_table,
    change_parameter,
    lambda wcs: wcs.insert_transform("world", Shift(5) & Identity(3)),
    lambda wcs: wcs.insert_transform("pixel", Shift(0.25) & Identity(3), after=True),
    lambda wcs: wcs.insert_frame(
        "world", Shift(5) & Identity(3), gwcs.CompositeFrame(wcs.output_frame.frames, "new")
    ),
]


@pytest.mark.parametrize("edit", EDITS)
def test_no_stale_answer_after_an_edit(wcs, edit):
    before = wcs(*PIXEL)
    edit(wcs)
    for edited in (wcs, copy.deepcopy(wcs), pickle.loads(pickle.dumps(wcs))):
        after = edited.pixel_to_world_values(*PIXEL)
        close(after, gwcs.WCS(wcs.pipeline)(*PIXEL), 1e-9)
        assert np.abs(np.subtract(after, before)).max() > 1e-4
        close(edited.world_to_pixel_values(*after), PIXEL, 1e-5)
    assert wcs.axis_correlation_matrix[2].tolist() == [False, False, True, False]
    with pytest.raises(sn.SolarnetError, match="edited"):
        _ = wcs.celestial


def test_an_edit_without_an_inverse_is_solved_numerically(wcs):
    from astropy.modeling.models import Polynomial1D

    wcs.insert_transform("world", Polynomial1D(2, c1=1, c2=1e-5) & Identity(3))
    close(wcs.invert(*wcs(*PIXEL)), PIXEL, 1e-5)


def test_changing_the_bounding_box(wcs):
    outside = wcs(30, 4, 5, 0, with_bounding_box=False)
    wcs.bounding_box = ((0, 2), (0, 9), (0, 9), (-1, 1))
    assert np.isnan(wcs(*PIXEL)[0])
    assert np.isnan(pickle.loads(pickle.dumps(wcs))(*PIXEL)[0])
    wcs.bounding_box = None
    close(wcs(30, 4, 5, 0), outside, 1e-9)
    close(wcs.invert(*outside), [30, 4, 5, 0], 1e-6)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda wcs: pickle.loads(pickle.dumps(wcs))])
def test_copies_are_independent(raster_path, duplicate):
    wcs = sn.SpiceWCS.from_file(raster_path, variables="T_GRAT")
    raster_path.unlink()
    wcs.pixel_to_world(*PIXEL), wcs.forward_transform
    other = duplicate(wcs)
    assert type(other) is sn.SpiceWCS
    before = wcs(*PIXEL)
    close(other(*PIXEL), before)
    change_parameter(other)
    close(wcs(*PIXEL), before)


def test_threads_share_one_object(wcs, raster):
    def work(seed):
        pixels = scattered(wcs.pixel_shape, 9000, seed)
        world = wcs.forward_transform(*pixels) if seed % 2 else wcs(*pixels)
        return np.abs(np.array(wcs.invert(*world)) - pixels).max()

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(work, range(8))) < 1e-6


def test_observer_from_carrington_or_from_the_ground():
    from sunpy.coordinates import HeliographicCarrington, HeliographicStonyhurst

    def observer(**cards):
        return (
            sn.SolarnetWCS(header((4, 4), *sky(), HGLN_OBS="", **cards))
            .pixel_to_world(0, 0)
            .observer
        )

    time = Time("2022-03-17T00:30:00")
    true = HeliographicStonyhurst(20 * u.deg, -3 * u.deg, 6e10 * u.m, obstime=time)
    carrington = true.transform_to(HeliographicCarrington(observer=true, obstime=time))
    close(observer(CRLN_OBS=carrington.lon.deg, CRLT_OBS=-3.0).lon.deg, 20, 1e-7)
    site = EarthLocation(-17.88, 28.76, 2400)
    expected = site.get_itrs(time).transform_to(HeliographicStonyhurst(obstime=time))
    xyz = {
        f"OBSGEO__{axis}": value.to_value(u.m)
        for axis, value in zip("XYZ", site.geocentric, strict=True)
    }
    for cards in (xyz, {"OBSGEO__L": -17.88, "OBSGEO__B": 28.76, "OBSGEO__H": 2400}):
        assert observer(**cards).separation_3d(expected) < 1 * u.m
    with pytest.warns(sn.SolarnetWarning, match="HGLN_OBS.*OBSGEO-X"):
        assert observer() is None
    with pytest.warns(sn.SolarnetWarning, match="not a position"):
        assert observer(CRLN_OBS=0.0, CRLT_OBS=100.0) is None


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        (
            {"DATE__BEG": "2022-03-17T00:00:00", "DATE__END": "2022-03-17T02:00:00"},
            "2022-03-17T01:00",
        ),
        ({"DATE__OBS": "2022/03/17 03:00:00Z"}, "2022-03-17T03:00"),
        ({"DATE__OBS": "17/03/96"}, "1996-03-17T00:00"),
        ({"MJD__AVG": 59655.5}, "2022-03-17T12:00"),
        ({"MJD__OBS": 59655.25}, "2022-03-17T06:00"),
    ],
)
def test_stand_ins_for_the_mean_date(cards, expected):
    wcs = sn.SolarnetWCS(header((4, 4), *sky(), DATE__AVG="", **cards))
    assert wcs.pixel_to_world(0, 0).obstime.isot.startswith(expected)


@pytest.mark.parametrize(
    "cards", [{"DATE__AVG": "yesterday"}, {"DATE__AVG": "2022-13-45"}, {"TIMESYS": "LOCAL"}]
)
def test_bad_dates_name_their_keyword(cards):
    with pytest.warns(sn.SolarnetWarning, match=next(iter(cards)).replace("__", "-")):
        sn.SolarnetWCS(header((4, 4), *sky(), **cards)).pixel_to_world(0, 0)


@pytest.mark.parametrize("kind", ["raster", "stare", "sst"])
def test_nearest_fits_wcs_states_its_true_error(kind):
    hdul = sn.sample.sit_and_stare((9, 4, 7)) if kind == "stare" else sn.sample.raster((4, 7, 30))
    head = sst_header() if kind == "sst" else hdul[0].header
    wcs = sn.SolarnetWCS(
        head, file_of(None, None, *sst_extensions(head)) if kind == "sst" else hdul
    )
    plain, errors = wcs.to_fits_wcs()
    pixels = np.indices(wcs.array_shape)[::-1]
    near_header = plain.to_header()
    near = wcslib(near_header, pixels)
    for n, (true, error) in enumerate(zip(wcs(*pixels), errors, strict=True)):
        values = (near[n] * u.Unit(near_header.get(f"CUNIT{n + 1}", ""))).to_value(error.unit)
        close(np.abs(values - true).max(), error.value, 1e-6)
    if kind != "sst":
        assert 0 < errors[0].value < head["CWERR1"]
    assert plain.pixel_shape == wcs.pixel_shape
    assert plain.wcs.aux.dsun_obs == head["DSUN_OBS"]


def test_derived_objects_need_their_axes():
    line = sn.SolarnetWCS(header((), ("WAVE", "nm", 70, 0.01, 1)))
    for action in (lambda: line.celestial, line.to_fits_wcs, lambda: line.pixel_to_timed_sky(0)):
        with pytest.raises(sn.SolarnetError, match="CTYPEi|NAXISn"):
            action()
    with pytest.raises(ValueError, match="a pixel for each"):
        sn.SolarnetWCS(header((4, 4), *sky())).celestial_at(1)


def test_a_time_outside_the_array_is_masked(raster):
    wcs = sn.SpiceWCS(raster[0], raster)
    time = wcs.pixel_to_world([11, 500], 2, 3, 0)[2]
    assert time.mask.tolist() == [False, True]
    assert time[0].isot == "2022-03-17T00:00:09.850"
    assert wcs.pixel_to_world(500, 2, 3, 0)[2].mask


@pytest.mark.parametrize("masked", [np.ma.array, Masked])
def test_masked_pixels_leave_the_others_their_times(raster, masked):
    x = masked([11, 3, 500], mask=[False, True, False])
    time = sn.SpiceWCS(raster[0], raster).pixel_to_world(x, 2, 3, 0)[2]
    assert time[0].isot == "2022-03-17T00:00:09.850"
    assert time.mask[2]
    assert time.mask[1] or not minversion("astropy", "8")  # 7.1 ignores the mask


@pytest.mark.parametrize("variables", [(), ["T_GRAT"]])
def test_a_plain_wavelength_will_do(raster, variables):
    wcs = sn.SpiceWCS(raster[0], raster, variables=variables)
    place, _, time, *_ = wcs.pixel_to_world(1, 2, 3, 0)
    close(wcs.world_to_pixel(place, 1031.9 * u.AA, time), [1, 2, 11.5, 0], 1e-4)
