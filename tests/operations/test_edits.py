"""What the user sees is what is used."""

import copy
import gzip
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.models import Identity, Shift
from astropy.nddata import StdDevUncertainty, UnknownUncertainty, VarianceUncertainty
from astropy.wcs import WCS
from ndcube import NDCube
from support import close, file_of, header, sampled, spice_reference

import solarnet_astropy as sn
from solarnet_astropy.observation._observation import content_of

PARTS = [sn.Component.line(103.19 * u.nm), sn.Component.background()]


def values(result):
    return np.array([p.values.value for p in result.components[0].parameters])


def copies(file, tmp_path):
    """Yield the first window as it arrives by each way out."""
    window = file[0]
    yield pickle.loads(pickle.dumps(window))
    yield window[...]
    for name, write in {
        "own.fits": window.write,
        "one.asdf": lambda path: sn.export(window, path),
        "all.fits": lambda path: sn.export(file, path),
        "all.asdf": lambda path: sn.export(file, path, windows=0),
    }.items():
        write(tmp_path / name)
        yield sn.open(tmp_path / name)[0]
    sn.fit(window, PARTS).write(tmp_path / "fit.fits")
    yield sn.LevelP.read(tmp_path / "fit.fits").parent


@pytest.mark.parametrize("how", ["in place", "assigned", "compressed", "dask"])
def test_edited_data(raster, raster_path, tmp_path, how):
    if how == "compressed":
        (path := tmp_path / "a.fits.gz").write_bytes(gzip.compress(raster_path.read_bytes()))
    if how == "dask":
        pytest.importorskip("dask.array")
    file = sn.open(
        path if how == "compressed" else raster_path, chunks="auto" if how == "dask" else None
    )
    window, expected = file[0], raster[0].data.copy()
    expected[0, :, 3, 2] *= 2
    if how == "assigned":
        _ = window.cube
        window.data = expected
    else:
        window.data[0, :, 3, 2] = expected[0, :, 3, 2]
    np.testing.assert_array_equal(window.cube.data, expected)
    for found in copies(file, tmp_path):
        assert type(found) is sn.SpiceWindow
        np.testing.assert_array_equal(found.data, expected)
    other = sn.open(raster)[0].with_data(expected)
    close(values(sn.fit(window, PARTS)), values(sn.fit(other, PARTS)), rtol=1e-6)
    close(window.uncertainty.array, other.uncertainty.array)
    close(window.to_map().data, other.to_map().data)
    np.testing.assert_array_equal(sn.open(tmp_path / "all.fits")[1].data, raster[1].data)
    np.testing.assert_array_equal(sn.open(raster_path)[0].data, raster[0].data)


def test_looking_is_no_edit(raster_path, tmp_path):
    window = sn.open(raster_path)[0]
    _ = window.cube, window.wcs.pipeline
    assert sn.fit(window).header["DATAEXT"] == f"./{raster_path.name};O VI 1032"
    assert len(pickle.dumps(window)) < 0.9 * raster_path.stat().st_size


def test_a_pickled_part_remembers_the_other_windows_of_its_file(raster, raster_path):
    for source in (raster, raster_path):
        origin = content_of(pickle.loads(pickle.dumps(sn.open(source)[0][:, 2:9]))).origin
        assert (origin.index, origin.name) == (0, "O VI 1032")
        np.testing.assert_array_equal(origin.source.extensions[1].data, raster[1].data)


def test_a_pickled_part_takes_no_data_along_that_it_does_not_need(tmp_path):
    sn.sample.raster((32, 400, 48)).writeto(tmp_path / "two.fits")
    for source in (tmp_path / "two.fits", sn.sample.raster((32, 400, 48), windows=1)):
        window = sn.open(source)[0]
        assert len(pickle.dumps(window[..., 5, 5])) < window.data.nbytes / 5
        pickle.loads(pickle.dumps(window[..., 5, 5])).write(tmp_path / "part.fits", overwrite=True)


def test_an_edited_mask_and_uncertainty(raster, tmp_path):
    raster[0].data[np.isnan(raster[0].data)] = 50  # so that the listed pixels can be unmasked
    file = sn.open(raster)
    window = file[0]
    freed = tuple(np.argwhere(window.mask)[0])
    window.mask[0, 10:13, 3, 2], window.mask[freed] = True, False
    window.uncertainty = StdDevUncertainty(np.full(window.shape, 0.5))
    file[1].mask = np.ones(12, bool)
    for found in copies(file, tmp_path):
        np.testing.assert_array_equal(found.mask, window.mask)
        close(found.uncertainty.array, 0.5)
    assert sn.open(tmp_path / "all.fits")[1].mask.all()
    bare = sn.open(raster)[0].with_data(raster[0].data, kinds=())
    close(
        values(sn.fit(window, PARTS)),
        values(sn.fit(bare, PARTS, mask=window.mask, sigma=0.5)),
        rtol=1e-6,
    )
    assert np.isnan(window.to_map().data).sum() > np.isnan(bare.to_map().data).sum()


def another_header(raster):
    cards = raster[0].header.copy()
    cards["CRVAL1"] += 10
    return sn.SpiceWCS(cards, raster)


def a_further_table(raster):
    shift = sn.Distortion(np.linspace(9, 11, 12) * u.arcsec, coordinate=0, axes=0)
    return sn.SpiceWCS(
        raster[0], raster, distortions=[*sn.SpiceWCS(raster[0], raster).distortions, shift]
    )


def an_edited_pipeline(raster):
    wcs = sn.SpiceWCS(raster[0], raster)
    wcs.insert_transform("world", Shift(10) & Identity(3))
    return wcs


def astropy_s(raster):
    return another_header(raster).to_fits_wcs()[0]


def measured_times(raster):
    return sn.SpiceWCS(raster[0], raster, time="measured", variables=["T_GRAT"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    sampled([another_header, a_further_table, an_edited_pipeline, astropy_s, measured_times]),
)
def test_an_assigned_wcs(raster, tmp_path, make):
    file, wcs = sn.open(raster), make(raster)
    window, pixels = file[0], np.indices(file[0].shape)[::-1]
    _ = window.cube
    window.wcs = wcs

    def world(wcs):
        lon, lat, wave, time = (
            v << u.Unit(unit)
            for v, unit in zip(
                wcs.pixel_to_world_values(*pixels), wcs.world_axis_units[:4], strict=False
            )
        )
        lon = (lon + 180 * u.deg) % (360 * u.deg) - 180 * u.deg
        return (
            lon.to_value("arcsec"),
            lat.to_value("arcsec"),
            wave.to_value("nm"),
            time.to_value("s"),
        )

    expected = world(wcs)
    close(world(window.cube.wcs), expected)
    for found in copies(file, tmp_path):
        close(world(found.wcs), expected, atol=1e-6)
    close(sn.LevelP.read(tmp_path / "fit.fits").wcs(3, 4, 0)[0], expected[0][0, 0, 4, 3], atol=1e-6)
    close(
        sn.open(tmp_path / "all.fits")[1].wcs(3, 4, 0, 0)[0],
        spice_reference(raster, (3, 4, 0, 0))[0],
        1e-8,
    )
    offset = (window.to_map().center.Tx - sn.open(raster)[0].to_map().center.Tx).to_value("arcsec")
    close(offset, 0 if make in (measured_times, a_further_table) else 10, atol=0.1)


def test_a_wcs_that_cannot_be_stored(raster):
    window = sn.open(raster)[0]
    for wcs in (WCS(naxis=2), WCS(naxis=4), "north"):
        window.wcs = wcs
        with pytest.raises(sn.SolarnetError, match="cannot be stored"):
            sn.fit(window)
        assert type(pickle.loads(pickle.dumps(window)).wcs) is type(wcs)


def test_a_map_of_photons(raster):
    raster[0].data[:], raster[0].header["BUNIT"] = 1, "photon/(s m2 sr nm)"
    found = np.nanmedian(sn.open(raster)[0].to_map().quantity)
    close(found.to_value("ph / (s m2 sr)"), 24 * 0.0096, rtol=1e-6)


@pytest.mark.parametrize(
    "index", [np.s_[...], np.s_[0, 2:, 3:9, 4:], np.s_[0, :, :, 5], np.s_[0, :, 4, 5]]
)
def test_a_cube_is_fitted_as_its_observation_is(raster, index):
    window = sn.open(raster)[0]
    cube = window.cube[index]
    found, expected = sn.fit(cube, PARTS), sn.fit(window[index], PARTS)
    assert len(found.shape) == max(cube.data.ndim - 1, 1)
    close(values(found).squeeze(), values(expected).squeeze(), rtol=0.02, atol=0.2)
    assert found.components[0].parameters[0].unit == window.unit
    if cube.data.ndim > 2:
        places = [result.wcs.celestial.pixel_to_world(2, 3) for result in (found, expected)]
        close(*([place.Tx.value, place.Ty.value] for place in places), atol=1e-6)
        close(places[0].observer.lon.deg, 26, 1e-9)


def test_a_rebinned_cube_and_one_of_astropy_s(raster):
    window = sn.open(raster)[0]
    binned = sn.fit(window.cube.rebin((1, 1, 4, 2), operation=np.nanmean), PARTS)
    close(binned.wcs(1, 2, 0)[:2], spice_reference(raster, (2.5, 9.5, 0, 0))[:2], 1e-6)
    plain = window.wcs.to_fits_wcs()[0]
    result = sn.fit(NDCube(window.data, plain, unit=window.unit, mask=window.mask), PARTS)
    close(result.wcs(1, 2, 0)[1], plain.pixel_to_world_values(1, 2, 0, 0)[1] * 3600, 1e-6)
    close(np.median(values(result) / values(sn.fit(window, PARTS)), axis=(1, 2, 3)), 1, atol=0.05)


def test_one_spectrum(tmp_path):
    wave = 76.8 + 0.01 * np.arange(50)
    data = np.exp(-0.5 * ((wave - 77.04) / 0.034) ** 2) + np.random.default_rng(0).normal(
        0.1, 0.002, 50
    )
    hdul = file_of(data, fits.Header(header((50,), ("WAVE", "nm", 76.8, 0.01, 1.0))))
    sn.fit(sn.open(hdul)[0]).write(tmp_path / "fit.fits")
    result = sn.LevelP.read(tmp_path / "fit.fits")
    close(
        [p.actual.value[0] for p in result.components[0].parameters], [1, 77.04, 0.034], atol=0.003
    )
    assert result.evaluate().shape == (1, 50)


@pytest.mark.parametrize("chunks", [None, 8])
@pytest.mark.parametrize("make", [copy.deepcopy, lambda window: window.with_data(window.data)])
def test_a_copy_is_edited_alone(raster, raster_path, make, chunks):
    if chunks:
        pytest.importorskip("dask.array")
    window = sn.open(raster_path, chunks=chunks)[0]
    other = make(window)
    window.data[0, 3, 3, 3], other.data[0, 4, 4, 4] = 99, 77
    for found in (other, other[...]):
        assert float(found.data[0, 3, 3, 3]) == raster[0].data[0, 3, 3, 3]
    for found in (window, window[...]):
        assert float(found.data[0, 4, 4, 4]) == raster[0].data[0, 4, 4, 4]


@pytest.mark.parametrize(
    "given",
    [
        0.5,
        np.full(12, 0.5),
        500 * u.Unit("mW / (m2 sr nm)"),
        StdDevUncertainty(0.5),
        VarianceUncertainty(np.full(12, 0.25)),
        UnknownUncertainty(0.5),
    ],
)
def test_whatever_may_be_assigned_reaches_the_cube(raster, given):
    window = sn.open(raster)[0]
    window.uncertainty, window.mask = given, np.arange(12) > 5
    part = window.cube[0, 2:5, 3]
    close(part.uncertainty.array, np.full((3, 12), 0.5), rtol=1e-6)
    np.testing.assert_array_equal(part.mask, [[False] * 6 + [True] * 6] * 3)
    close(window[...].uncertainty.array, 0.5, rtol=1e-6)


def test_an_uncertainty_that_is_taken_away(raster):
    plain = sn.open(file_of(np.ones((4, 6)), header((6, 4), SIGMADAT="data / 10")))[0]
    plain.uncertainty = None
    for found in (plain.rebin((2, 2)), pickle.loads(pickle.dumps(plain))[1:]):
        assert found.uncertainty is None
    without = plain[...]
    assert without.uncertainty is None  # and having looked at that is no edit
    assert list(without[...].history["type"]).count("EDITING") == 1
    window = sn.open(raster)[0]
    window.uncertainty = None
    with pytest.warns(sn.SolarnetWarning, match="noise model cannot be removed"):
        _ = window[...]


def test_arithmetic_on_blank_pixels():
    hdul = file_of(np.array([[1, 2, 7], [4, 5, 6]], "u1"), header((3, 2), BLANK=7))
    image = sn.open(hdul)[0]
    with pytest.warns(sn.SolarnetWarning, match="1 pixels that were BLANK"):
        image.with_data(image.data * 2)
    careful = image.with_data(np.ma.array(image.data, mask=image.get_mask()) * 2)
    close(careful.data, [[2, 4, np.nan], [8, 10, 12]])
    assert not image.with_data([[1, 2, 3], [4, 5, 6]]).mask.any()  # filled on purpose
    image.data = np.array([[7, 2, 7], [4, 5, 6]])  # a true 7, which is then masked
    image.mask[0, 0] = True
    close(image.rebin((2, 3)).data, (2 + 4 + 5 + 6) / 4)
