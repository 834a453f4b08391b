"""Stitching Meta-HDUs (SOLARNET Appendix III): the parts, their data and their header."""

import gzip
import itertools
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from observation.split import BY_PIXEL, CUTS, WHOLE, column, give, head, meta, plain_meta
from support import (
    close,
    declare,
    file_of,
    image,
    rows,
    table,
)

import solarnet_astropy as sn


@pytest.mark.parametrize("files", ["*.fits", "a.fits, z.fits", "[az].fits"])
def test_data_and_coordinates(stitch, files):
    whole = stitch(meta(files))
    assert whole.shape == (5, 3, 4)
    close(whole.cube.data, WHOLE)
    close(whole.wcs.pixel_to_world_values(0, 0, np.arange(5))[2], [0, 10, 20, 30, 40])
    close(pickle.loads(pickle.dumps(whole)).data, WHOLE)


def test_the_meta_hdu_in_the_last_part_s_file(stitch, parts, tmp_path):
    parts[1].append(image(None, meta("[az].fits")[0].header))
    stitch()
    file = sn.open(tmp_path / "a.fits")
    close(file["A"].data, WHOLE[2:])
    close(file["A;METAHDU"].data, WHOLE)


def test_a_new_trailing_axis(stitch, parts):
    for n, part in enumerate(parts):
        part[0].data = WHOLE[n]
        part[0].header["CRPIX3"] = 1 - n
    give(parts, [rows("SPIKPIXLIST", DIMENSION1=[n], DIMENSION2=[1]) for n in (1, 2)])
    give(parts, PIXLISTS="SPIKPIXLIST;")
    whole = stitch()
    close(whole.data, WHOLE[:2])
    assert np.argwhere(whole.mask).tolist() == [[0, 0, 0], [1, 0, 1]]


@pytest.mark.parametrize(("key", "minute"), [("DATE-BEG", 0), ("DATE-END", 3)])
def test_dates_show_that_a_part_at_either_end_is_missing(stitch, parts, key, minute):
    give(parts, **{key: ("2022-03-17T00:01:00", "2022-03-17T00:02:00")})
    with pytest.warns(sn.SolarnetWarning, match=f"{key}: no part is within 60 s"):
        close(stitch(meta(**{key: f"2022-03-17T00:0{minute}:00"})).data, WHOLE)


def test_two_levels(tmp_path):
    for t, cut in enumerate(CUTS):
        cards = {"METADIM1": 1, "METADIM2": 3}
        for x in (0, 2):
            own = head((2, 3, 0), 1 - cut.start, EXTNAME="A", CRPIX1=5 - x, **cards)
            file_of(WHOLE[cut, :, x : x + 2], own).writeto(tmp_path / f"p{t}{x}.fits")
        row = meta(f"p{t}?.fits", METADIM=None, CRPIX3=1 - cut.start, **cards | {"METADIM1": -1})
        row.writeto(tmp_path / f"row{t}.fits")
    top = meta("row*.fits", "A;METAHDU;METAHDU", METADIM=None, METADIM1=-1, METADIM2=-3)
    top.writeto(tmp_path / "top.fits")
    close(sn.open(tmp_path / "top.fits")[0].data, WHOLE)


def test_the_header_is_true_of_the_whole(stitch, parts):
    dates = {"DATE-END": ("2022-03-17T00:00:20", "2022-03-17T00:00:50")}
    give(
        parts,
        DATAMAX=(23, 59),
        DATAMIN=(0, 24),
        OBJECT="part",
        DATAMEAN=5,
        FILENAME=("z", "a"),
        **dates,
    )
    found = stitch(meta(DATAMIN=0, OBJECT="whole")).header
    assert (found["DATE-END"], found["DATAMIN"], found["OBJECT"]) == (
        dates["DATE-END"][1],
        0,
        "whole",
    )
    assert (found["DATAMAX"], found["EXTNAME"]) == (59, "A")
    assert not {"DATAMEAN", "METADIM", "METAFILS", "FILENAME"} & set(found)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("second", ["u2", "i2"])
def test_blank_in_each_part(stitch, parts, lazy, second):
    for part, cut, dtype in zip(parts, CUTS, ("u2", second), strict=True):
        part[0].data = WHOLE[cut].astype(dtype)
        part[0].data[0, 0, 0] = np.iinfo(dtype).max
        part[0].header["BLANK"] = 32767
    whole = stitch(chunks=pytest.importorskip("dask.array") and (4, 3, 4) if lazy else None)
    assert np.argwhere(np.asarray(whole.mask)).tolist() == [[0, 0, 0], [2, 0, 0]]
    close(whole.data[:, 1:], WHOLE[:, 1:])
    assert isinstance(whole.data, np.ndarray) != lazy


@pytest.mark.parametrize(
    ("own", "cards", "message"),
    [
        ({"files": "z.fits,lost.fits"}, {}, "'lost.fits' was not found"),
        ({"files": "a.fits"}, {}, "is one missing"),
        ({}, {"CRPIX3": (1, -2)}, "is one missing"),
        ({"XNAXIS": 3, "XNAXIS1": 4, "XNAXIS2": 3, "XNAXIS3": 9}, {}, r"make up \(5, 3, 4\)"),
        ({"METADIM": 3}, {}, "negative number"),
        ({"METADIM": -1}, {}, "does not join"),
        ({"name": "A" + ";METAHDU" * 9}, {}, "levels"),
        ({}, {"CRVAL1": (100, 101)}, "CRVAL1: it must be the same"),
        ({}, {"BUNIT": ("W", "mW")}, "BUNIT: it must be the same"),
        ({}, {"DATEREF": ("2022-03-17", "2022-03-18")}, "DATEREF: it must be the same"),
    ],
)
def test_parts_that_make_no_whole(stitch, parts, own, cards, message):
    give(parts, **cards)
    whole = stitch(meta(**own))
    with pytest.raises(sn.SolarnetError, match=message):
        _ = whole.data


def test_numbers_as_text_are_the_same_numbers(stitch, parts):
    give(parts, CRVAL1=(100, "1.0D2"))
    close(stitch().data, WHOLE)


def test_parts_that_only_a_path_can_find():
    with pytest.raises(sn.SolarnetError, match="METAFILS"):
        _ = sn.open(fits.HDUList(meta()))[0].data


@pytest.mark.parametrize("suffix", ["asdf", "fits"])
def test_an_export_holds_the_stitched_whole(stitch, tmp_path, suffix):
    stitch()
    (folder := tmp_path / "shared").mkdir()
    sn.export(tmp_path / "meta.fits", folder / f"whole.{suffix}")
    for part in tmp_path.glob("*.fits"):
        part.unlink()
    whole = sn.open(folder / f"whole.{suffix}")[0]
    close(whole.data, WHOLE)
    close(whole.wcs(0, 0, 4)[2], 40)


def test_what_differs_between_the_parts(stitch, parts):
    dates = {"DATE-AVG": ("2022-03-17T00:00:05", "2022-03-17T00:00:30")}
    give(parts, HGLN_OBS=(359.0, 4.0), RASTERNO=(0, 1), FILTER=("Al", "open"), **dates)
    give(parts, NSATPIX=(2, 5), PRSTEP1=("X", "Y"))
    parts[1][0].header["INSTRUME"] = "ZUN"
    whole = stitch(plain_meta())
    found = whole.header
    assert found["DATE-AVG"] == "2022-03-17T00:00:20.000"  # the mean of 2 and of 3 exposures
    assert (found["HGLN_OBS"] % 360, found["NSATPIX"], found["INSTRUME"]) == (2, 7, "ZUN")
    assert not {"RASTERNO", "FILTER", "PRSTEP1"} & set(found)
    assert whole.variables["FILTER"].broadcast().ravel().tolist() == ["Al"] * 2 + ["open"] * 3
    close(whole.variables["RASTERNO"].at(0, 0, [1, 2]), [0, 1])


def test_a_meta_hdu_that_is_a_copy_of_the_header_beside_it(stitch, parts, tmp_path):
    give(parts, [column([[[n]]], **BY_PIXEL) for n in (1.0, 2.0)], VAR_KEYS="V;K")
    give(parts, [image(WHOLE[cut] / 2, name="VALUES:S") for cut in CUTS], SIGMADAT="VALUES:S")
    parts[1].append(image(None, meta("[az].fits", VAR_KEYS="V;K", SIGMADAT="VALUES:S")[0].header))
    stitch()
    whole = sn.open(tmp_path / "a.fits")["A;METAHDU"]
    close(whole.variables["K"].broadcast().ravel(), [1, 1, 2, 2, 2])
    close(whole.uncertainty.array, WHOLE / 2)


@pytest.mark.parametrize("holders", [(0, 1), (1,), ()], ids=["every", "last", "no file"])
def test_two_split_axes_with_all_that_is_split_alike(tmp_path, holders):
    jitter = np.array([0.5, -1, 2, 3, -4])
    for (t, cut), x in itertools.product(enumerate(CUTS), (0, 2)):
        cards = {"CRPIX1": 5 - x, "METADIM1": 1, "METADIM2": 3}
        own = head((2, 3, 0), 1 - cut.start, EXTNAME="A", SIGMADAT="VALUES:S", **cards)
        own.update(VAR_KEYS="V;K", PIXLISTS="SATPIXLIST;")
        declare(own, 1, 1, [3])
        block = WHOLE[cut, :, x : x + 2]
        hdul = file_of(block, own, image(block / 2, name="VALUES:S", METADIM1=1, METADIM2=3))
        hdul += [column(block[:, :1], **BY_PIXEL), table(1, jitter[cut], METADIM=1)]
        hdul.append(rows("SATPIXLIST", DIMENSION1=[2], DIMENSION2=[1], DIMENSION3=[1]))
        if t in holders:
            row = meta(f"p?{x}.fits", METADIM=None, **cards | {"METADIM2": -3})
            hdul.append(image(None, row[0].header))
        hdul.writeto(tmp_path / f"p{t}{x}.fits")
    files = "p1?.fits" if holders == (1,) else "p??.fits"
    top = meta(files, "A;METAHDU;METAHDU", METADIM=None, METADIM1=-1, METADIM2=-3)
    top.writeto(tmp_path / "top.fits")
    whole = sn.open(tmp_path / "top.fits")[0]
    close([whole.data, 2 * whole.uncertainty.array], [WHOLE, WHOLE])
    close(whole.variables["K"].broadcast(), WHOLE[:, :1])
    assert np.argwhere(whole.mask).tolist() == [[0, 0, 1], [0, 0, 3], [2, 0, 1], [2, 0, 3]]
    close(whole.wcs(3, 2, np.arange(5))[0], 98 + jitter, atol=1e-4)
    assert not whole.header["METADIM*"]
    if holders:
        partial = sn.open(tmp_path / "p12.fits")["A;METAHDU"]
        close(partial.data, WHOLE[..., 2:])
        assert dict(partial.header["METADIM*"]) == {"METADIM1": 1}
    else:
        for name, message in (("p12", "does not join"), ("p02", "make up")):
            (tmp_path / f"{name}.fits").unlink()
            top[0].header.update(XNAXIS=3, XNAXIS1=4, XNAXIS2=3, XNAXIS3=5)
            top.writeto(tmp_path / "top.fits", overwrite=True)
            with pytest.raises(sn.SolarnetError, match=message):
                _ = sn.open(tmp_path / "top.fits")[0].data


@pytest.mark.parametrize(
    "files", ["?.fits", "?.fits.gz", "[az]*", "z.fits.bz2, a.fits", "[^m]*.fits"]
)
def test_compressed_parts_among_others(stitch, tmp_path, files):
    stitch(meta(files))
    for name in "za":
        (tmp_path / f"{name}.fits.gz").write_bytes(
            gzip.compress((tmp_path / f"{name}.fits").read_bytes())
        )
    (tmp_path / "a.fits").unlink()
    (tmp_path / "._a.fits").write_bytes(b"what a Mac leaves beside a file")
    close(sn.open(tmp_path / "meta.fits")[0].data, WHOLE)


def test_parts_in_folders_are_still_found_from_an_export(parts, tmp_path):
    for day, part in zip(("01", "02"), parts, strict=True):
        (tmp_path / "03" / day).mkdir(parents=True)
        part.writeto(tmp_path / "03" / day / "p.fits")
    hdul = meta("../*/p.fits")
    hdul.append(image(WHOLE, name="B", OBS_HDU=1))
    hdul.writeto(tmp_path / "03" / "02" / "meta.fits")
    with pytest.warns(sn.SolarnetWarning, match="its parts stay in their files"):
        sn.export(tmp_path / "03" / "02" / "meta.fits", tmp_path / "copy.fits")
    assert fits.getval(tmp_path / "copy.fits", "METAFILS") == "./03/*/p.fits"
    close(sn.open(tmp_path / "copy.fits")[0].data, WHOLE)


def test_binned_spice_windows_keep_their_noise_and_masks(raster, tmp_path):
    original = sn.open(raster)[0].despike().rebin((1, 1, 2, 1))
    for n, cut in enumerate((slice(0, 5), slice(5, 12))):
        original[..., cut].write(tmp_path / f"{n}.fits")
        fits.setval(tmp_path / f"{n}.fits", "METADIM", value=1)
    cards = {"EXTNAME": f"{original.name};METAHDU", "METADIM": -1, "METAFILS": "?.fits"}
    file_of(None, fits.Header(cards | {"INSTRUME": "SPICE"})).writeto(tmp_path / "meta.fits")
    whole, pixels = sn.open(tmp_path / "meta.fits")[0], np.indices(original.shape[::-1])
    close([whole.data, whole.mask], [original.data, original.mask])
    close(whole.uncertainty.array, original.uncertainty.array, rtol=1e-6)
    close(whole.wcs(*pixels), original.wcs(*pixels), 1e-8)
    close(sn.fit(whole).chi2, sn.fit(original).chi2, rtol=1e-3)


def test_parts_without_crpix_go_in_the_order_of_their_names(tmp_path):
    for n, name in enumerate(("p1.fits.gz", "p10.fits", "p2.fits.bz2")):
        file_of(WHOLE[n], fits.Header({"EXTNAME": "A", "METADIM": 4})).writeto(tmp_path / name)
    top = plain_meta()
    top[0].header.update(METADIM=-4, METAFILS="p*.fits")
    top.writeto(tmp_path / "meta.fits")
    close(sn.open(tmp_path / "meta.fits")["A"].data, WHOLE[:3, None])


def test_the_placeholder_of_a_parent_is_no_observation(parts):
    pattern = "../../../*/*/*/*9934.fits;MgIX"
    parts[0][0].header["PARENTXT"] = pattern
    parts[0].append(image(None, head(()), "MgIX", EXT_EXT=pattern, XNAXIS=1, XNAXIS1=4))
    assert [item.name for item in sn.open(parts[0]).observations] == ["A"]


@pytest.mark.parametrize("suffix", ["fits", "asdf"])
def test_an_export_has_the_regions_of_the_meta_hdus_file(stitch, parts, tmp_path, suffix):
    give(parts, [rows("REGION", SHAPE=["circle"], X=[9.0], Y=[9.0], R=[1.0]) for _ in parts])
    hdul = meta("[az].fits")
    hdul.append(rows("REGION", SHAPE=["circle"], X=[2.0], Y=[3.0], R=[1.5]))
    stitch(hdul)
    sn.export(tmp_path / "meta.fits", tmp_path / f"whole.{suffix}")
    file = sn.open(tmp_path / f"whole.{suffix}")
    close(file["A"].data, WHOLE)
    assert [r.contains([3, 9], [4, 9]).tolist() for r in file.regions] == [[True, False]]


def test_a_wildcard_passes_over_an_export_of_the_whole(stitch, tmp_path):
    stitch().write(tmp_path / "whole.fits")
    with pytest.warns(sn.SolarnetWarning, match="whole.fits.*left out, as it has no METADIM"):
        close(stitch().data, WHOLE)


@pytest.mark.parametrize("card", [("PC1_2", 0.5), ("CROTA2", 9), ("CROTA", 9), ("TIMESYS", "TAI")])
def test_a_card_that_one_part_lacks_has_its_default_there(stitch, parts, card):
    parts[1][0].header.append(card)
    with pytest.raises(sn.SolarnetError, match="must be the same in all the parts"):
        _ = stitch().data


def test_units_and_dates_are_compared_by_what_they_mean(stitch, parts):
    dates = ("2022-03-17T00:00:00", "2022-03-17T00:00:00.000")
    give(parts, BUNIT=("W/m2", "W m-2"), DATEREF=dates, CADMAX=10.0)
    parts[1][0].header.update(PC1_1=1.0, TIMESYS="UTC")  # the defaults
    whole = stitch(meta(BUNIT="W m^-2"))
    assert (whole.unit, whole.header.get("CADMAX")) == (u.W / u.m**2, None)
    with pytest.raises(sn.SolarnetError, match="BUNIT: the parts are in 'W/m2'"):
        _ = stitch(meta(BUNIT="mW/m2")).data


def test_a_meta_hdu_does_not_inherit_what_is_true_of_one_part(stitch, parts, tmp_path):
    ends = ("2022-03-17T00:00:20", "2022-03-17T00:00:50")
    give(parts, XPOSURE=(1.0, 6.0), **{"DATE-END": ends})
    parts[0].append(image(None, meta("[az].fits", INHERIT=True)[0].header))
    stitch()
    found = sn.open(tmp_path / "z.fits")["A;METAHDU"].header
    assert (found["DATE-END"], found["XPOSURE"]) == (ends[1], 4)
