"""Every real file, and every header in sunpy's test data, from end to end."""

import json
import os
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import sunpy.data.test
from astropy.io import fits
from support import close, sampled, wcslib

import solarnet_astropy as sn
from solarnet_astropy.cli._main import main

pytestmark = pytest.mark.filterwarnings("ignore::solarnet_astropy.SolarnetWarning")

SUNPY = sorted(
    path
    for path in Path(sunpy.data.test.rootdir).rglob("*")
    if {".header", ".fits", ".fts", ".fit", ".file"} & set(path.suffixes)
    and "not_actually" not in path.name
)
REAL = sorted(
    path
    for path in Path(os.environ.get("SOLARNET_TEST_DATA", "no such folder")).glob("*/*")
    if {".hdr", ".fits", ".pha", ".pi"} & set(path.suffixes)
)

UNNAMED = "CTYPE does not name the sky; sunpy assumes it, or knows the instrument"
SINE = "the latitude is given as a sine, against the Standard; we warn, and give bare numbers"
LACKING = "the header names extensions that are not in the file"

# By the start of a file's name: why we give no sky.
NO_SKY = {
    **dict.fromkeys(("Yohkoh", "adapt", "gong_ha", "gong_mag", "hsi_", "medn", "mq13"), UNNAMED),
    **dict.fromkeys(("gong_synoptic", "hmi_synoptic", "mdi_synoptic"), SINE),
    **dict.fromkeys(("gzip_", "eis_idl_cfit", "ixpe"), "it has no coordinates"),
    "svsm": "Solar X and Y are in solar radii",
    "hinode_sot_sp": "it has Solar Y alone",
    "crisp": "its -TAB extension is not here; the tests of the WCS give it a simulated one",
}
# Why `check` is right to find an error.
BROKEN = {
    **dict.fromkeys(("crisp", "L2_ras", "solo_L2r", "spicefit", "idl_data", "idl_masks"), LACKING),
    "L3_official": "it has only its first cards",
}
# Why the observer or the date is not sunpy's. Where a header has no observer, sunpy assumes the
# Earth; we do for IRIS and Hinode, and otherwise warn.
OTHER_FRAME = {
    "aia": "sunpy prefers HAEX_OBS to HGLN_OBS, and they are 34,000 km apart",
    "solo_L1_eui": "sunpy prefers HCIX_OBS to HGLN_OBS, and they are 200 km apart",
    "dr_suvi": "sunpy takes the start and OBSGEO-X; we the middle of the exposure and HGLN_OBS",
    "mdi.fd": "sunpy takes DATE-OBS; we T_OBS, the middle of the exposure",
    "lasco_c3": "sunpy leaves TIME-OBS out of the frame's date",
}


def reason(reasons, path):
    return next((why for start, why in reasons.items() if path.name.startswith(start)), None)


def as_file(path, folder):
    """Return a FITS file: a header saved as text gets a few pixels, and keeps its CRPIX."""
    if path.suffix not in (".header", ".hdr"):
        return path
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        head = fits.Header.fromtextfile(path)
        shape = [min(head[f"NAXIS{n}"], 6) for n in range(head.get("NAXIS", 0), 0, -1)]
        if "gong_synoptic" in path.name:  # whose span shows that its latitude is a sine
            shape[0] = head["NAXIS2"]
        if not shape or "CWDIS1" in head or "PS1_0" in head or "PARTIAL" in path.name:
            return path  # its lengths matter, or its tables are not here
        for key in ("BLANK", "XTENSION", "PCOUNT", "GCOUNT"):
            head.remove(key, ignore_missing=True)
        fits.writeto(folder / "made.fits", np.ones(shape, "f4"), head, "silentfix+ignore")
    return folder / "made.fits"


def sky_of(observation, pixels):
    types = observation.wcs.world_axis_physical_types
    rows = [n for end in (".lon .ra", ".lat .dec") for n, kind in enumerate(types)
            if kind.endswith(tuple(end.split()))]  # fmt: skip
    values, units = observation.wcs(*pixels), observation.wcs.unit
    return rows, [units[n].to(u.arcsec, values[n]) for n in rows]


def sunpy_map(path):
    from sunpy.map import Map

    head = fits.getheader(path)
    try:
        return Map(np.ones((head["NAXIS2"], head["NAXIS1"])), head)
    except Exception:
        return None


def compare_with_peer(observation, pixels, path, made):
    rows, ours = sky_of(observation, pixels)
    if reason(NO_SKY, path):
        assert not rows, "it has a sky after all"
        return
    assert rows, "no sky, and no reason for that"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = sunpy_map(made) if path in SUNPY and rows == [0, 1] else None
        if peer is None:
            head = observation.header.copy()
            for key in [key for key in head if key.startswith(("CWDIS", "DW"))]:
                head.remove(key, remove_all=True, ignore_missing=True)
            for key in [key for key in head if key.startswith("CDELT") and head[key] == 0]:
                head[key] = 1e-15  # WCSLIB refuses 0
            plain = sn.SolarnetWCS(head)
            close(np.array(plain(*pixels))[rows], np.array(wcslib(head, pixels))[rows], 1e-6)
            return
        theirs = peer.wcs.pixel_to_world(*pixels[:2])
    apart = np.array(ours) - [theirs.spherical.lon.arcsec, theirs.spherical.lat.arcsec]
    close((apart + 648000) % 1296000 - 648000, 0 * apart, 1e-5)
    place = observation.wcs.celestial.pixel_to_world(0, 0)
    is_alike = place.obstime is not None and abs(place.obstime - theirs.obstime) < 0.5 * u.s
    if is_alike and getattr(place, "observer", None) is not None:
        is_alike = place.observer.separation_3d(theirs.observer) < 100 * u.km
    assert is_alike == (not reason(OTHER_FRAME, path))


@pytest.mark.slow
@pytest.mark.parametrize("path", sampled(SUNPY, 6) + sampled(REAL), ids=lambda path: path.name[:40])
def test_from_end_to_end(path, tmp_path, capsys):
    made = as_file(path, tmp_path)
    assert main(["info", "--json", str(made)]) == 0
    assert json.loads(capsys.readouterr().out)["file"] == str(made)
    assert main(["check", str(made)]) == bool(reason(BROKEN, path)), capsys.readouterr().out
    file = sn.open(made)
    sn.export(made, tmp_path / "a.asdf")
    sn.export(tmp_path / "a.asdf", tmp_path / "back.fits")
    back = sn.open(tmp_path / "back.fits")
    assert (back.names, len(back.regions)) == (file.names, len(file.regions))
    for n, (before, after) in enumerate(zip(file.observations, back.observations, strict=True)):
        shape = before.wcs.pixel_shape or [1] * before.wcs.pixel_n_dim
        pixels = np.array(shape)[:, None] * [0.1, 0.4, 0.9] - 0.5
        np.testing.assert_array_equal(after.wcs(*pixels), before.wcs(*pixels))
        if before.header.get("NAXIS") and made.suffix not in (".hdr", ".header"):
            np.testing.assert_array_equal(after.cube.data, before.cube.data)
            np.testing.assert_array_equal(after.cube.mask, before.cube.mask)
            assert repr(before.cube)
            before.cube.wcs.pixel_to_world(*pixels[: before.cube.wcs.pixel_n_dim])
        if n == 0:
            compare_with_peer(before, pixels, path, made)


@pytest.mark.filterwarnings("ignore::solarnet_astropy.SolarnetWarning")
@pytest.mark.parametrize("fault", ["CRPIX1", "table"])
def test_an_unusable_sky_costs_neither_a_cut_nor_the_fit(fault, tmp_path):
    hdul = sn.sample.raster((24, 20, 6), windows=1)
    good = sn.fit(sn.open(hdul)[0][..., 1:5])
    if fault == "table":
        hdul["WCSDVARR", 1].data[2] = np.nan
    else:
        hdul[0].header[fault] = "unknown"
    window = sn.open(hdul)[0]
    result = sn.fit(window if fault == "CRPIX1" else window[..., 1:5])
    result.write(tmp_path / "a.fits")
    for each in result, sn.LevelP.read(tmp_path / "a.fits"):
        assert np.isnan(each.wcs.pixel_to_world_values(1, 1, 0)[:2]).any()
        if fault != "CRPIX1":
            close(each.wcs.pixel_to_world_values(1, 1, 0)[2], good.wcs(1, 1, 0)[2], 1e-6)
            close(each.chi2, good.chi2, rtol=1e-6)


def test_random_groups_are_refused_before_they_are_exported(tmp_path):
    groups = fits.GroupData(np.ones((3, 1, 2)), parnames=["a"], pardata=[np.ones(3)], bitpix=-32)
    fits.HDUList([fits.GroupsHDU(groups), fits.ImageHDU(np.ones((2, 2)))]).writeto(tmp_path / "a")
    with pytest.raises(sn.SolarnetError, match="random groups"):
        sn.export(tmp_path / "a", tmp_path / "a.asdf")
    assert not (tmp_path / "a.asdf").exists()


def test_a_window_without_usable_wavelengths_does_not_stop_the_others(tmp_path, capsys):
    hdul = sn.sample.raster((24, 6, 4))
    hdul[0].header["CUNIT3"] = "unknown"
    hdul.writeto(tmp_path / "a.fits")
    assert main(["fit", str(tmp_path / "a.fits"), "-o", str(tmp_path / "out")]) == 0
    assert "'O VI 1032': it has no usable wavelengths" in capsys.readouterr().err
    (written,) = (tmp_path / "out").iterdir()
    assert sn.open(written).results.names == ("C III 977 results",)
