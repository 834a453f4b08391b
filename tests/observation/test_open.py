"""What `sn.open` lists, and from which kinds of source."""

import gzip
import io
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from support import (
    close,
    file_of,
    header,
    image,
    rows,
    sky,
    sst_extensions,
    sst_header,
    table,
    wcslib,
)

import solarnet_astropy as sn

NAMES = ("O VI 1032", "C III 977")
TWO = ("FLT02_Two Window_OB_ID_253_", "FLT02_Two Window_OB_ID_254_")
REAL = {
    "rebuilt_raster.fits": ("O III 703 Peak",),
    "rebuilt_sit_and_stare.fits": ("O III 703 Peak",),
    "solo_L2_spice-n-exp_*": TWO,
    "solo_L2_spice-n-sit_*": TWO,
    "solo_L2_spice-n-ras-db_*": (
        "WINDOW0_70.51",
        "WINDOW1_76.65",
        "DUMBBELL_UPPER_WINDOW3_97.20",
        "DUMBBELL_LOWER_WINDOW3_97.20",
    ),
    "solo_L2r_*": ("O III 703 Peak", "O VI 1032 - Peak"),
    "spicefit_L3_2025.fits": ("Ne VIII 770 - Peak data", "Ne VIII 770 - Peak results"),
}


@pytest.mark.parametrize("pattern", REAL)
def test_real_spice_files(real, pattern):
    (path,) = (real / "spice").glob(pattern)
    with sn.open(path) as file, fits.open(path) as hdul:
        assert file.names == REAL[pattern]
        assert all(repr(name) in repr(file) for name in file.names)
        for window in file.observations:
            stored = hdul[window.name].data
            assert isinstance(window, sn.SpiceWindow)
            if stored is None:
                assert window.shape is None
                with pytest.raises(sn.SolarnetError, match="holds no image"):
                    _ = window.data
            else:
                np.testing.assert_array_equal(window.data, stored)
                assert (window.mask >= np.isnan(stored)).all()


def test_no_real_spice_file_is_left_out(real):
    folder = real / "spice"
    assert {p for pattern in REAL for p in folder.glob(pattern)} == set(folder.glob("*.fits*"))


def test_real_dumbbells_have_solar_x_along_the_dispersion(real):
    (path,) = (real / "spice").glob("solo_L2_spice-n-ras-db_*")
    dumbbell, pixels = sn.open(path)[2], (0, 5, np.arange(4), 0)
    found = dumbbell.wcs.pixel_to_world_values(*pixels)[0]
    close(found, wcslib(fits.getheader(path, 2), pixels)[0], atol=1e-7)
    assert np.ptp(found) > 1


def test_real_voltages_cover_their_segments(real):
    path = real / "spice" / "rebuilt_raster.fits"
    stored = fits.getdata(path, "VARIABLE_KEYWORDS")["V_MCPSW"].ravel()
    close(sn.open(path)[0].cube.meta["V_MCPSW"], np.repeat(stored, 32))


def test_real_sst_headers(real):
    for path in (real / "sst").glob("*.hdr"):
        (cube,) = sn.open(path)
        assert type(cube) is sn.Observation
        assert (cube.name, cube.shape[1]) == ("", 4)
        assert cube.unit == u.W / u.m**2 / u.Hz / u.sr


def tiled(hdul):
    images = [
        fits.CompImageHDU(hdu.data, hdu.header, compression_type="GZIP_1", quantize_level=0)
        for hdu in hdul[:2]
    ]
    for packed, name in zip(images, NAMES, strict=True):
        packed.header["EXTNAME"] = name
    return fits.HDUList([fits.PrimaryHDU(), *images, *hdul[2:]])


@pytest.mark.parametrize("form", ["path", "gzip", "tiles", "bytes", "handle", "list", "reordered"])
def test_every_form_gives_the_same_window(raster, tmp_path, form):
    path, expected = tmp_path / "é a.fits", raster[1].data.copy()
    if form == "reordered":
        raster = fits.HDUList([raster[0], *raster[:0:-1]])
    (tiled(raster) if form == "tiles" else raster).writeto(path)
    if form == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes(), 1))
    with path.open("rb") as handle:
        sources = {"bytes": io.BytesIO(path.read_bytes()), "handle": handle, "list": raster}
        with sn.open(sources.get(form, path)) as file:
            assert file.names == NAMES
            window = file["c iii977"]
    np.testing.assert_array_equal(window.cube.data, expected)
    np.testing.assert_array_equal(window.mask, np.isnan(expected))
    assert len(window.wcs.distortions) == 2
    close(window.variables["RADCAL"].values.mean(), 220, rtol=1e-9)


def test_the_file_is_a_collection(raster):
    file = sn.open(raster)
    assert len(file) == 2
    assert list(file) == file[:] == [file[0], file[-1]] == list(file.observations)
    assert file[NAMES[1], 1] is file[NAMES[1]] is file[1]
    assert NAMES[0] in file
    assert "WCSDVARR" not in file
    assert (len(file.results), len(file.regions)) == (0, 0)
    assert repr(file[0]) == "<SpiceWindow 'O VI 1032': shape (1, 24, 20, 12)>"
    with pytest.raises(sn.SolarnetError, match="O VI 1032.*C III 977"):
        file["Fe XII"]


def test_a_result_is_found_by_its_window_s_name(real):
    file = sn.open(real / "spice" / "spicefit_L3_2025.fits")
    with pytest.warns(sn.SolarnetWarning, match="repaired"):
        assert isinstance(file["Ne VIII 770 - Peak"], sn.LevelP)
    assert file["Ne VIII 770 - Peak"] is file.results[0]


def test_regions_are_listed_apart(raster):
    raster.append(rows("REGION", SHAPE=["circle"], X=[3.0], Y=[4.0], R=[2.0]))
    file = sn.open(raster)
    assert file.names == NAMES
    assert file.regions["REGION"].contains([3, 9], [5, 9]).tolist() == [True, False]


def test_only_headers_are_read_until_the_data_are_mapped(tmp_path):
    hdul = sn.sample.raster((40, 300, 100), windows=1)
    hdul.writeto(path := tmp_path / "large.fits")
    repr(sn.open(path))  # which imports all that it needs
    tracemalloc.start()
    try:
        file = sn.open(path)
        assert "problem" not in repr(file)
        data = file[0].data
        assert tracemalloc.get_traced_memory()[1] < data.nbytes / 2
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(data, hdul[0].data)


def test_summaries(raster):
    raster[1].header["EXTNAME"] = "<b>"
    file = sn.open(raster)
    low = 103.19 - 0.0096 * 11.5
    for text in (repr(file), file._repr_html_()):
        for fact in ("O VI 1032", "(1, 24, 20, 12)", f"{low:.4f} to", "T_GRAT", "(6 rows)"):
            assert fact in text
    assert "<b>" not in file._repr_html_()


@pytest.mark.parametrize("labelled", [True, False])
def test_auxiliary_hdus_are_never_listed(labelled):
    """Writers copy headers, so an auxiliary HDU may even claim OBS_HDU = 1."""
    label, data = {"OBS_HDU": 1} if labelled else {}, np.ones((3, 4))
    head = header((4, 3), *sky(), EXTNAME="A", VAR_KEYS="GAIN;", SIGMADAT="VALUES:S", **label)
    names = ("GAIN", "S", "CURVE:UNUSED", "D2IMARR")
    hdul = file_of(data, head, *(image(data, name=name, **label) for name in names))
    hdul += [table(1, [1.0], **label), rows("UNKNOWN", a=[1]), image(None, name="EMPTY")]
    hdul += [image(data, name="NOT", OBS_HDU=0), image(data, name="B", **label)]
    assert sn.open(hdul).names == ("A", "B")


def test_windows_of_differing_shapes_and_types(raster):
    raster[1].data = raster[1].data[:, :7]
    raster[1].header.update(WIN_TYPE="Dumbbell (lower)", PC1_3=0.25, PIXLISTS="", VAR_KEYS="")
    first, dumbbell = (window.cube for window in sn.open(raster))
    assert first.wcs.array_shape == first.shape == (1, 24, 20, 12)
    assert dumbbell.wcs.array_shape == dumbbell.shape == (1, 7, 20, 12)
    longitudes = dumbbell.wcs.low_level_wcs.pixel_to_world_values(0, 0, [0, 1], 0)[0]
    close(np.diff(longitudes), 1, atol=1e-4)


def test_full_detector_frames():
    hdul = sn.sample.raster((4, 4, 1))
    for hdu in hdul[:2]:
        hdu.data = np.zeros((1, 1024, 1024, 1), "i2")
        hdu.header.update(WIN_TYPE="Full Detector Narrow-slit", BUNIT="adu", VAR_KEYS="")
    assert [window.cube.shape for window in sn.open(hdul)] == [(1, 1024, 1024, 1)] * 2


def test_an_sst_cube_without_a_name():
    head = sst_header()
    data = np.random.default_rng(0).random((3, 2, 9, 10, 12))
    (observation,) = sn.open(file_of(data, head, *sst_extensions(head)))
    cube = observation.cube
    assert (observation.name, cube.uncertainty) == ("", None)
    assert cube.unit == u.W / u.m**2 / u.Hz / u.sr
    np.testing.assert_array_equal(cube[1, 0].data, data[1, 0])


def test_inherit():
    common = header((), *sky(), OBS_HDU=1, BUNIT="adu", SIGMADAT="GAIN", GAIN=2)
    data = np.ones((3, 4))
    own = (image(data, name="A", INHERIT=True), image(data, name="B", INHERIT=True, GAIN=5))
    file = sn.open(file_of(None, common, *own, image(data, name="C")))
    assert file.names == ("A", "B")
    assert [item.uncertainty.quantity[0, 0] for item in file] == [2 * u.adu, 5 * u.adu]
    assert file["A"].header["CRVAL1"] == 100
    close(file["A"].wcs.pixel_to_world_values(3, 2), [98, -202], atol=1e-4)
    assert "CRVAL1" not in own[0].header


def test_a_placeholder_finds_its_data(tmp_path):
    data = np.arange(12.0).reshape(3, 4)
    file_of(data, fits.Header({"EXTNAME": "A"})).writeto(tmp_path / "data.fits")
    cards = {"OBS_HDU": 1, "EXT_EXT": "./data.fits;A", "XNAXIS": 2, "XNAXIS1": 4, "XNAXIS2": 3}
    file_of(None, fits.Header(cards)).writeto(tmp_path / "stub.fits")
    (observation,) = sn.open(tmp_path / "stub.fits")
    assert observation.shape == (3, 4)
    close(observation.data, data)


@pytest.mark.parametrize("content", [b"", b"\x00" * 3000, b"SIMPLE  = nonsense"])
def test_what_is_not_fits_is_refused(tmp_path, content):
    (tmp_path / "bad.fits").write_bytes(content)
    with pytest.raises(sn.SolarnetError, match="bad.fits"):
        sn.open(tmp_path / "bad.fits")[0].data  # noqa: B018


def test_a_truncated_file_keeps_its_whole_windows(raster, raster_path):
    with fits.open(raster_path) as hdul:
        end = hdul[1].fileinfo()["datLoc"] + 100
    raster_path.write_bytes(raster_path.read_bytes()[:end])
    with pytest.warns(sn.SolarnetWarning, match="truncated"):
        file = sn.open(raster_path)
    np.testing.assert_array_equal(file[0].data, raster[0].data)
    with pytest.raises(sn.SolarnetError, match="truncated"):
        _ = file[1].data


def test_the_caller_s_file_is_not_changed(raster):
    before = [(hdu.header.tostring(), hdu.data.tobytes()) for hdu in raster[:2]]
    window = sn.open(raster)[0]
    window.header["XPOSURE"] = 1
    _ = window.cube, window.fill_saturated(1), window.counts(), window.remove_jitter()
    assert [(hdu.header.tostring(), hdu.data.tobytes()) for hdu in raster[:2]] == before


def test_windows_pickle_and_are_shared_between_threads(raster, raster_path):
    window = pickle.loads(pickle.dumps(sn.open(raster_path)[1]))
    with ThreadPoolExecutor(4) as pool:
        counts = list(pool.map(lambda _: int(window.mask.sum()), range(8)))
    assert counts == [6] * 8
    np.testing.assert_array_equal(window.data, raster[1].data)
