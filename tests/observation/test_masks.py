"""Undefined pixels, pixel lists, and other data in an observation's place."""

import gzip
import io

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from support import close, file_of, header, rows, sky

import solarnet_astropy as sn

LISTS = {
    "lost": "LOSTPIXLIST[a]",
    "saturated": "SATPIXLIST",
    "spike": "SPIKPIXLIST",
    "masked": "MASKPIXLIST",
    "approximated": "APRXPIXLIST",
    "lost plane": "LOSTPLNPIXLIST",
    "approximated plane": "APRXPLNPIXLIST",
    "other": "SPOTPIXLIST",
}


def listed(data=None, **cards):
    """The nth list flags column n of row 0; the last two columns are not finite."""
    if data is None:
        data = np.ones((2, 10))
        data[0, 8:] = np.nan, np.inf
    cards = {"PIXLISTS": ",".join(f"{name};" for name in LISTS.values()), "BUNIT": "W"} | cards
    lists = [rows(name, DIMENSION1=[n], DIMENSION2=[1]) for n, name in enumerate(LISTS.values(), 1)]
    return sn.open(file_of(data, header((10, 2), *sky(), **cards), *lists))[0]


def where(mask):
    return np.flatnonzero(np.asarray(mask)).tolist()


def test_the_default_mask_has_every_kind_but_other():
    assert where(listed().mask) == where(listed().cube.mask) == [0, 1, 2, 3, 4, 5, 6, 8, 9]


def test_a_choice_of_kinds():
    observation = listed()
    assert where(observation.get_mask()) == [8, 9]
    for n, kind in enumerate(LISTS):
        assert where(observation.get_mask([kind])) == where(observation.get_mask(kind)) == [n, 8, 9]
    with pytest.raises(sn.SolarnetError, match="unknown kinds.*hot"):
        observation.get_mask(["hot"])


def test_a_missing_list_warns_and_leaves_the_others():
    observation = listed(PIXLISTS="SATPIXLIST;,LOSTPIXLIST[absent];")
    assert where(observation.get_mask(["saturated"])) == [1, 8, 9]
    with pytest.warns(sn.SolarnetWarning, match="absent.*missing from the mask"):
        assert where(observation.mask) == [1, 8, 9]


def test_a_malformed_pixlists_does_not_block_the_cube():
    with pytest.warns(sn.SolarnetWarning, match="PIXLISTS.*missing from the mask"):
        assert where(listed(PIXLISTS="SATPIXLIST[a;").cube.mask) == [8, 9]


def stored(values, dtype, tiles=False, **cards):
    """A file with exactly these stored integers and scaling cards."""
    values, buffer = np.array([values], dtype), io.BytesIO()
    hdu = fits.CompImageHDU(values) if tiles else fits.ImageHDU(values)
    hdu.header.update(OBS_HDU=1, **cards)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(buffer, output_verify="ignore")
    return buffer.getvalue()


# The stored type and values, of which the second is undefined; the cards; the other two values.
BLANKS = {
    "unsigned": ("i2", [-1, 32767, 5], {"BZERO": 32768, "BLANK": 32767}, [32767, 32773]),
    "unsigned, by IDL": ("i2", [-1, 32767, 5], {"BZERO": 32768, "BLANK": 65535}, [32767, 32773]),
    "signed": ("i2", [-7, 32767, 5], {"BLANK": 32767}, [-7, 5]),
    "zero": ("i2", [-7, 0, 5], {"BLANK": 0}, [-7, 5]),
    "scaled": ("i2", [-7, 0, 5], {"BLANK": 0, "BSCALE": 2, "BZERO": 1}, [-13, 11]),
    "bytes": ("u1", [0, 255, 130], {"BZERO": 10, "BLANK": 255}, [10, 140]),
}


ROUTES = ("path", "tiles", "dask", "dask tiles", "list", "used list", "gzip")
# astropy cannot unpack tiles with a BLANK that it cannot store, and drops it unapplied on reading.
BEYOND_ASTROPY = [("unsigned, by IDL", route) for route in ("tiles", "dask tiles", "used list")]
BEYOND_ASTROPY += [("scaled", "used list")]  # likewise a BLANK of 0, in old versions


@pytest.mark.parametrize(
    ("case", "route"), [(c, r) for c in BLANKS for r in ROUTES if (c, r) not in BEYOND_ASTROPY]
)
def test_blank(tmp_path, case, route):
    dtype, values, cards, expected = BLANKS[case]
    path = tmp_path / "l1.fits"
    content = stored(values, dtype, "tiles" in route, **cards)
    path.write_bytes(gzip.compress(content) if route == "gzip" else content)
    chunks = pytest.importorskip("dask.array") and 2 if "dask" in route else None
    with fits.open(path) as hdul:
        if route == "used list":
            _ = hdul[1].data
        (observation,) = sn.open(hdul if "list" in route else path, chunks=chunks)
        close(np.asarray(observation.data)[0, ::2], expected)
        assert where(observation.mask) == [1]


def test_integers_without_blank_are_all_defined():
    assert where(sn.open(io.BytesIO(stored([0, 32767], "i2", BZERO=32768)))[0].mask) == []


@pytest.mark.parametrize("dtype", ["u2", "i4", "f8"])
def test_blank_stays_undefined_in_other_data(dtype):
    (observation,) = sn.open(file_of(np.uint16([[1, 65535, 5]]), fits.Header({"BLANK": 32767})))
    assert where(observation.with_data(observation.data.astype(dtype)).mask) == [1]
    assert where(observation.with_data(np.array([[1, 2, 65535]], dtype)).mask) == []


def test_other_data_keep_the_rest():
    observation = listed(SIGMADAT="data / 4")
    changed = observation.with_data(np.full((2, 10), 2.0) * u.kW)
    close(changed.data, 2000)
    close(changed.uncertainty.array, 500)
    assert where(changed.mask) == [0, 1, 2, 3, 4, 5, 6]
    assert where(observation.with_data(changed.data, "spike").mask) == [2]
    assert observation.data[0, 0] == 1
    with pytest.raises(sn.SolarnetError, match=r"\(2, 10\), not \(10,\)"):
        observation.with_data(np.ones(10))


def test_other_data_keep_their_own_mask():
    values = np.ma.masked_equal(np.arange(20).reshape(2, 10), 13)
    assert where(listed().with_data(values, ()).mask) == [13]


def test_values_filled_into_undefined_pixels_are_used():
    data = np.ones((2, 10))
    data[0, 1] = np.nan
    assert where(listed(data).with_data(np.ones((2, 10))).mask) == [0, 2, 3, 4, 5, 6]


def test_data_for_a_header_alone(tmp_path):
    header((4, 3), *sky(), OBS_HDU=1).totextfile(tmp_path / "a.hdr")
    cube = sn.open(tmp_path / "a.hdr")[0].with_data(np.ones((3, 4))).cube
    assert (cube.data.sum(), cube.mask.any()) == (12, False)
