"""Any chain of operations equals plain NumPy, and the original WCS at the matching pixels."""

import gc
import io
import pickle
import warnings
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    cells,
    close,
    declare,
    file_of,
    header,
    image,
    rows,
    sampled,
    sky,
    sst_extensions,
    sst_header,
    table,
    verify_fits,
)

import solarnet_astropy as sn
from solarnet_astropy.cli._main import main


def sst():
    head = sst_header((8, 6, 5, 2, 3))
    head["SIGMADAT"] = "0.1 + data / 10"
    return file_of(np.random.default_rng(0).random((3, 2, 5, 6, 8)), head, *sst_extensions(head))


def untidy():
    """Integers, a CD matrix, distortions in pixels, given deviations, ranges and wildcards."""
    random = np.random.default_rng(1)
    head = header((12, 10, 6), *sky(), ("WAVE", "nm", 500.0, 0.1, 2.0), BUNIT="adu", BLANK=7)
    head.update(CD1_1=2.0, CD1_2=0.3, CD2_1=-0.2, CD2_2=1.5, CD3_3=0.1, EXTNAME="Cube")
    head.update(SIGMADAT="VALUES:S", PIXLISTS="LOSTPIXLIST;,SPOTS;AREA", VAR_KEYS="V;FOCUS")
    declare(head, 1, 1, [1, 2], family="P")
    declare(head, 2, 2, [3], associate=2, apply=4, OFFSET_1=-2, SCALE_1=0.5)
    lost = rows(
        "LOSTPIXLIST",
        DIMENSION1=[2, 5, 9],
        DIMENSION2=[3, 6, 0],
        DIMENSION3=[1, 4, 5],
        PIXTYPE=[1, 2, 0],
    )
    spots = rows("SPOTS", DIMENSION1=[3, 4], DIMENSION2=[8, 8], DIMENSION3=[0, 0], AREA=[5, 9])
    return file_of(
        random.integers(0, 60, (6, 10, 12)).astype("i2"),
        head,
        table(1, random.normal(0, 0.05, (4, 5)), CRPIX1=1, CRVAL1=1, CDELT1=3, CDELT2=2.5),
        table(2, random.normal(0, 0.3, 5)),
        image(random.uniform(1, 2, (6, 10, 12)), name="VALUES:S"),
        cells("V", {"FOCUS": np.arange(4.0).reshape(1, 1, 4)}, WCSN1="PIXEL-TO-PIXEL"),
        lost,
        spots,
    )


FILES = {
    "raster": lambda: sn.sample.raster((10, 12, 12), windows=1, roll=20),
    "series": lambda: sn.sample.sit_and_stare((8, 10, 12), windows=1),
    "sst": sst,
    "untidy": untidy,
}


@dataclass
class Expected:
    """The slow and obvious way. Masked values are NaN."""

    values: np.ndarray
    variances: np.ndarray
    pixels: list  # for each axis, where its pixels are in the original
    keyword: np.ndarray
    offset: np.ndarray

    def sliced(self, index):
        slices = tuple(slice(i, i + 1) if isinstance(i, int) else i for i in index)
        pixels = [places[piece] for places, piece in zip(self.pixels, slices, strict=True)]
        arrays = {name: getattr(self, name)[slices] for name in ("values", "variances", "keyword")}
        return replace(self, pixels=pixels, **arrays)

    def binned(self, widths):
        shape = tuple(n // w for n, w in zip(self.values.shape, widths, strict=True))
        values, variances, keyword = np.full((3, *shape), np.nan)
        for place in np.ndindex(shape):
            box = tuple(slice(i * w, (i + 1) * w) for i, w in zip(place, widths, strict=True))
            good, keyword[place] = np.isfinite(self.values[box]), self.keyword[box].mean()
            if good.any():
                values[place] = self.values[box][good].mean()
                variances[place] = self.variances[box][good].sum() / good.sum() ** 2
        axes = zip(self.pixels, shape, widths, strict=True)
        pixels = [places[: n * w].reshape(n, w).mean(axis=1) for places, n, w in axes]
        return Expected(values, variances, pixels, keyword, self.offset)


def start(observation):
    values = np.where(observation.mask, np.nan, observation.data)
    names = [name for name in ("T_GRAT", "FOCUS") if name in observation.variables]
    keyword = np.asarray(observation.variables[names[0]].broadcast()) if names else 0
    pixels = [np.arange(float(n)) for n in values.shape]
    variances = observation.uncertainty.array.astype(float) ** 2
    return Expected(values, variances, pixels, keyword + np.zeros(values.shape), np.zeros(2))


def some_index(length):
    ends = st.none() | st.integers(-length, length + 1)
    pieces = st.builds(slice, ends, ends, st.sampled_from([None, 1, 1, 2, 3, -1, -2]))
    return (
        st.just(slice(None))
        | st.integers(0, length - 1)
        | pieces.filter(lambda s: range(length)[s])
    )


def step(draw, observation, expected):
    shape = expected.values.shape
    operation = draw(st.sampled_from(["slice", "bin", "bin", "mask", "shift", "write", "pickle"]))
    if operation == "slice":
        index = draw(st.tuples(*map(some_index, shape)))
        return observation[index], expected.sliced(index)
    if operation == "bin":
        widths = draw(st.tuples(*(st.integers(1, min(n, 3)) for n in shape)))
        binned, plain = observation.rebin(widths), expected.binned(widths)
        # A bin that lost some of its pixels may be left out, where it would be too low.
        is_masked = replace(expected, values=np.isnan(expected.values).astype(float))
        is_left_out = np.asarray(binned.mask) & (is_masked.binned(widths).values > 0)
        return binned, replace(plain, values=np.where(is_left_out, np.nan, plain.values))
    if operation == "mask":
        mask = np.random.default_rng(draw(st.integers(0, 9))).random(shape[-2:]) < 0.3
        values = np.where(mask, np.nan, expected.values)
        return observation.with_mask(mask), replace(expected, values=values)
    if operation == "shift":
        offset = np.array(draw(st.tuples(st.integers(-9, 9), st.integers(-9, 9))), float)
        moved = observation.shifted(*offset * u.arcsec)
        return moved, replace(expected, offset=expected.offset + offset)
    if operation == "pickle":
        return pickle.loads(pickle.dumps(observation)), expected
    observation.write(buffer := io.BytesIO())
    return sn.open(buffer)[0], expected


def compare(observation, expected, original, name):
    mask = np.asarray(observation.mask)
    np.testing.assert_array_equal(mask, np.isnan(expected.values))
    close(np.asarray(observation.data)[~mask], expected.values[~mask], rtol=1e-5, atol=1e-6)
    # The model's photon noise is that of the bin's mean, which differs where values are negative.
    variances = np.asarray(observation.uncertainty.array)[~mask] ** 2
    close(variances, expected.variances[~mask], rtol=0.05 if name in ("raster", "series") else 1e-5)
    for keyword in {"T_GRAT", "FOCUS"} & set(original.variables):
        found = np.broadcast_to(np.asarray(observation.variables[keyword].broadcast()), mask.shape)
        close(found, expected.keyword, rtol=1e-6)
    world = observation.wcs.pixel_to_world_values(*np.indices(mask.shape)[::-1])
    wanted = original.wcs.pixel_to_world_values(*np.meshgrid(*expected.pixels, indexing="ij")[::-1])
    for n, (found, values) in enumerate(zip(world, wanted, strict=True)):
        offset = expected.offset[n] if n < 2 else 0
        close(found, values + offset, atol=1e-4 if expected.offset.any() and n < 2 else 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [None, 5])
@pytest.mark.parametrize("name", FILES)
@settings(max_examples=8)
@given(st.data())
def test_any_chain(name, chunks, data):
    if chunks:
        pytest.importorskip("dask.array")
    hdul = FILES[name]()
    original = sn.open(hdul)[0]
    observation, expected = sn.open(hdul, chunks=chunks)[0], start(original)
    for _ in range(data.draw(st.integers(2, 4))):
        observation, expected = step(data.draw, observation, expected)
    assert type(observation) is type(original)
    compare(observation, expected, original, name)
    compare(original, start(sn.open(FILES[name]())[0]), original, name)


def worked_on(observation):
    count = len(observation.shape)
    mask = np.zeros(observation.shape[-2:], bool)
    mask[:2, :2] = True
    cut = observation.despike().with_mask(mask)[..., 1:]
    return cut.rebin((1,) * (count - 2) + (2, min(cut.shape[-1], 2))).shifted(
        3 * u.arcsec, -2 * u.arcsec, 1 * u.deg
    )


def assert_same(found, expected):
    assert type(found) is type(expected)
    np.testing.assert_array_equal(found.data, expected.data)
    np.testing.assert_array_equal(found.mask, expected.mask)
    np.testing.assert_array_equal(found.uncertainty.array, expected.uncertainty.array)
    pixels = np.indices(expected.shape)[::-1]
    close(
        found.wcs.pixel_to_world_values(*pixels), expected.wcs.pixel_to_world_values(*pixels), 1e-9
    )
    assert list(found.variables) == list(expected.variables)
    assert list(found.history["type"]) == list(expected.history["type"])


@pytest.mark.slow
@pytest.mark.parametrize("name", sampled(["raster", "sst", "untidy", "average", "stack", "real"]))
def test_what_is_written_is_sound_and_reads_back(name, tmp_path, request):
    if name == "real":
        path = next((request.getfixturevalue("real") / "spice").glob("solo_L2_spice-n-exp*"))
        observation = sn.open(path)[0].despike()[:, 5:40, 100:900].rebin((1, 2, 4, 1))
    elif name == "stack":
        rasters = (sn.sample.raster((10, 12, 12), number=n, roll=6 + n) for n in range(2))
        observation = sn.concatenate(worked_on(sn.open(hdul)[0]) for hdul in rasters)
    elif name == "average":
        observation = sn.open(FILES["series"]())[0].average()
    else:
        observation = worked_on(sn.open(FILES[name]())[0])
    for suffix in (".asdf", ".fits"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*stock models cannot invert")
            observation.write(path := tmp_path / f"written{suffix}")
        assert len(sn.open(path)) == 1
        assert_same(sn.open(path)[0], observation)
        assert main(["check", "--strict", str(path)]) == 0
    assert fits.getheader(path)["FILENAME"] == "written.fits"
    if name != "untidy":  # whose cards for distortions fitsverify does not know
        verify_fits(path)


def test_writing_loses_nothing(raster_path, tmp_path):
    window, before = sn.open(raster_path)[0], raster_path.read_bytes()
    with pytest.raises(sn.SolarnetError, match="comes from this file"):
        window[0].write(raster_path, overwrite=True)
    window.write(tmp_path / "a.fits")
    with pytest.raises(FileExistsError):
        window.write(tmp_path / "a.fits")
    assert raster_path.read_bytes() == before
    assert_same(sn.open(tmp_path / "a.fits")[0], window)


def test_with_chunks_nothing_is_computed_until_it_is_asked_for(tmp_path):
    da = pytest.importorskip("dask.array")
    import tracemalloc

    sn.sample.raster((32, 256, 192), windows=1).writeto(tmp_path / "a.fits")
    window = sn.open(tmp_path / "a.fits", chunks=(1, 4, 256, 192))[0]
    _ = window[0].cube  # imports
    tracemalloc.start()
    lazy = window[:, 2:].rebin((1, 1, 1, 2)).shifted(1 * u.arcsec, 0 * u.arcsec)
    cube = lazy.cube
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < lazy.data.nbytes / 2
    assert all(isinstance(a, da.Array) for a in (cube.data, cube.mask, cube.uncertainty.array))
    eager = sn.open(tmp_path / "a.fits")[0][:, 2:].rebin((1, 1, 1, 2))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cube)).mask, eager.mask)
    close(cube.uncertainty.array, eager.uncertainty.array, rtol=1e-6)
    close(sn.fit(lazy[..., :4, :4]).chi2, sn.fit(eager[..., :4, :4]).chi2, rtol=1e-4)


@pytest.mark.parametrize("name", ["sst", "image"])
def test_keywords_that_the_original_left_to_their_defaults(name, tmp_path):
    head = header((6, 4), *sky(), WCSAXES=3, CTYPE3="WAVE", CUNIT3="nm", CRVAL3=500.0)
    head["SIGMADAT"] = "data / 10"
    observation = sn.open(sst() if name == "sst" else file_of(np.ones((4, 6)), head))[0]
    observation.write(path := tmp_path / "a.fits")
    written, pixels = sn.open(path)[0], [1, 2, 0, 1, 2][: observation.wcs.pixel_n_dim]
    close(written.wcs(*pixels), observation.wcs(*pixels))
    verify_fits(path)
