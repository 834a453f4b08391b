"""What follows the pixels besides the coordinates."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time
from scipy import stats
from support import cells, close, file_of, header, rows, sky, spice_reference, wcslib

import solarnet_astropy as sn


def opened(*shape, **options):
    return sn.open(sn.sample.raster(shape or (24, 20, 12), windows=1, **options))[0]


def test_a_bin_has_the_mean_of_numbers_and_times(raster):
    stored, binned = raster["VARIABLE_KEYWORDS"].data[0], sn.open(raster)[0].rebin((1, 5, 2, 4))
    for name in ("T_GRAT", "MIRRPOS"):
        close(
            binned.variables[name].values.value.ravel(),
            stored[name].reshape(3, 4).mean(1),
            rtol=1e-6,
        )
    voltages = np.repeat(stored["V_MCPSW"].ravel(), 3)  # one for each three exposures
    close(
        binned.variables["V_MCPSW"].values.value.ravel(), voltages.reshape(3, 4).mean(1), rtol=1e-6
    )
    radcal = stored["RADCAL[O VI 1032]"].ravel()[:20]
    close(binned.variables["RADCAL"].values.value.ravel(), radcal.reshape(4, 5).mean(1), rtol=1e-12)
    close(binned.header["RADCAL"], radcal.mean(), rtol=1e-12)
    times = Time(list(stored["TIMAQUTC"].ravel())).unix.reshape(3, 4).mean(1)
    close(binned.variables["TIMAQUTC"].to_time().unix.ravel(), times, atol=1e-5)
    close(
        binned.counts().value, binned.data * radcal.reshape(4, 5).mean(1)[:, None, None], rtol=1e-6
    )


def test_keywords_of_every_kind():
    columns = {
        "WORD": [list("aabc")],
        "FLAG": [[0, 0, 1, 0]],
        "PAIR": np.arange(8.0).reshape(2, 1, 4),
    }
    labels = {f"WCSN{n}": "PIXEL-TO-PIXEL" for n in (1, 2, 3)}
    head = header((4, 3), *sky(), VAR_KEYS="V;WORD,FLAG,PAIR,FREE,ABSENT")
    hdul = file_of(np.ones((3, 4)), head, cells("V", columns | {"FREE": [1, 2, 3]}, **labels))
    with pytest.warns(sn.SolarnetWarning, match="left out.*ABSENT"):
        variables = sn.open(hdul)[0].rebin((1, 2)).variables
    assert variables["WORD"].values.tolist() == [["a", "b"]]
    assert variables["FLAG"].values.tolist() == [[0, 0.5]]
    assert variables["PAIR"].at(1, 0).tolist() == [2.5, 6.5]
    assert (variables["FREE"].values.tolist(), variables.errors) == ([1, 2, 3], {})


def test_keywords_placed_by_coordinates_stay_with_their_pixels(raster):
    times = Time("2022-03-17T00:00:00") + [0, 300] * u.s
    hdul = sn.add_variable_keyword(raster, "SEEING", [0.0, 300.0], coordinates={"UTC": times})
    window = sn.open(hdul)[0]
    seconds = spice_reference(raster, (np.arange(12), 0, 0, 0))[3]
    binned = window.shifted(5 * u.arcsec, 0 * u.arcsec).rebin((1, 1, 1, 3))
    close(binned.variables["SEEING"].at(np.arange(4), 0, 0, 0), seconds.reshape(4, 3).mean(1), 1e-6)


def test_readout_and_binning():
    window = opened(24, 20, 12)
    first = window.header["PXBEG2"]
    cards = window[:, 4:, 2:13].rebin((1, 2, 3, 1)).header
    assert [cards[f"NBIN{n}"] for n in (1, 2, 3, "")] == [1, 3, 2, 6]
    assert (cards["PXBEG2"], cards["PXEND2"]) == (first + 2, first + 10)
    close([cards["WAVEMIN"], cards["WAVEMAX"]], 103.19 + 0.0096 * np.array([-8, 12]), 1e-9)
    cards = window[:, :, ::-3][:, :, 1:3].header
    assert (cards["PXBEG2"], cards["PXEND2"]) == (first + 16, first + 13)
    assert list(window.despike()[0].rebin((1, 1, 2, 1)).average().history["type"]) == [
        "SIMULATION", "DESPIKING", "CROPPING", "BINNING", "AVERAGING",
    ]  # fmt: skip


def test_a_padded_readout_and_a_backward_scan():
    hdul = sn.sample.raster((4, 834, 8), windows=1)
    hdul[0].header.update(PXBEG2=101, PXEND2=868, PXBEG1=8, PXEND1=1)  # as in the archive
    window = sn.open(hdul)[0]
    for cut in (window[:, :, 40:50, 2:4], window[:, :, :100, 1:][:, :, 40:50, 1:3]):
        assert [cut.header[key] for key in ("PXBEG2", "PXEND2", "PXBEG1", "PXEND1")] == [
            108,
            117,
            6,
            5,
        ]
    assert window[:, :, :100].header["PXBEG2"] == 101


def test_dates():
    window = opened()
    cards = window[..., 2:5].header  # the scan runs backwards, at 20 s a step
    assert [cards[f"DATE-{end}"][11:] for end in ("BEG", "OBS", "AVG", "END")] == [
        "00:02:20.000", "00:02:20.000", "00:02:50.000", "00:03:20.000",
    ]  # fmt: skip
    assert window.rebin((1, 2, 2, 5)).header["DATE-BEG"][11:] == "00:00:40.000"
    assert window.rebin((1, 2, 2, 4)).header["DATE-END"] == window.header["DATE-END"]


def test_the_observer_moves_with_the_date(real):
    from sunpy.coordinates import HeliocentricInertial

    cards = fits.Header.fromtextfile(real / "spice" / "L2_ras_20220307T030536_V22_LyGamma.hdr")
    cards = fits.Header([c for c in cards.cards if not c.keyword.startswith(("VAR_", "CWD", "DW"))])
    cut = sn.open(file_of(np.ones((1, 1, 8, 128), "f4"), cards))[0][..., :8]
    seconds = (Time(cut.header["DATE-AVG"]) - Time(cards["DATE-AVG"])).sec
    close(seconds, 60 * 10.25, 1e-3)
    frame = cut.wcs.pixel_to_world(0, 0, 0, 0)[0].frame
    found = frame.observer.transform_to(HeliocentricInertial(obstime=frame.obstime))
    expected = [cards[f"HCI{n}_OBS"] + seconds * cards[f"HCI{n}_VOB"] for n in "XYZ"]
    close(found.cartesian.xyz.to_value(u.m), expected, atol=3e5)  # of 3e7 m travelled
    assert "HEEX_OBS" not in cut.header


def test_statistics():
    hdul = sn.sample.raster((24, 20, 12), windows=1)
    names = "MIN MAX MEAN MEDN P10 NP99 RMS NRMS MAD SKEW KURT".split()  # noqa: SIM905
    hdul[0].header.update({f"DATA{name}": 0.0 for name in names})
    hdul[0].header.update(NTOTPIX=0, NDATAPIX=0, NSATPIX=0, PCT_SATP=0.0)
    hdul[0].data[:, 0] = np.nan  # padding
    cut = sn.open(hdul)[0][:, :20]
    v = hdul[0].data[:, :20][np.isfinite(hdul[0].data[:, :20])].astype(float)
    expected = [v.min(), v.max(), v.mean(), np.median(v), np.percentile(v, 10)]
    expected += [np.percentile(v, 99) / v.mean(), v.std(), v.std() / v.mean()]
    expected += [np.abs(v - v.mean()).mean(), stats.skew(v), stats.kurtosis(v)]
    close([cut.header[f"DATA{name}"] for name in names], expected, rtol=1e-5)
    assert [cut.header[key] for key in ("NTOTPIX", "NDATAPIX", "NSATPIX")] == [4560, 4554, 6]
    assert cut.cube.meta["DATAMAX"] == cut.header["DATAMAX"]
    assert "DATAMAX" not in cut.with_mask(True).header


def test_pixel_lists():
    indices = {"DIMENSION1": [1, 2, 3, 6], "DIMENSION2": [1, 1, 1, 2]}
    lists = (
        rows("SATPIXLIST", **indices, ESTIMATED=[2.0, 4.0, 9.0, 7.0]),
        rows("SPOTS", **indices, KIND=list("abcd")),
    )
    head = header((6, 2), *sky(), PIXLISTS="SATPIXLIST;ESTIMATED,SPOTS;KIND")
    observation = sn.open(file_of(np.ones((2, 6)), head, *lists))[0]
    cut = observation[:, :0:-1].pixel_lists["SATPIXLIST"]
    close(cut.attribute("ESTIMATED"), [[np.nan] * 3 + [9, 4], [7] + [np.nan] * 4])
    binned = observation.rebin((1, 2))
    assert binned.mask.tolist() == [[True, False, False], [False] * 3]
    close(binned.pixel_lists["SATPIXLIST"].attribute("ESTIMATED")[0], [3, np.nan, np.nan])
    assert binned.pixel_lists["SPOTS"].attribute("KIND").tolist() == [["a", "c", ""], ["", "", "d"]]
    assert len(observation[1, :3].pixel_lists["SATPIXLIST"]) == 0


@pytest.mark.filterwarnings("ignore:.*edge cuts the brightest line")  # in so few pixels
def test_the_slit_mask_is_that_of_the_whole_file(tmp_path):
    hdul = sn.sample.raster((8, 830, 2), windows=3)
    hdul[2].data[:, :, 775:800] += 50  # a dumbbell that only the other detector shows
    window = sn.open(hdul)[0]
    off, usual = window.slit_mask()[0, 0, :, 0], window.slit_mask(search=False)[0, 0, :, 0]
    assert (off != usual).any()
    derived = window[:, :, 3:].rebin((1, 1, 4, 1))
    derived.write(tmp_path / "binned.fits")
    window.write(tmp_path / "alone.fits")
    for found in (derived, sn.open(tmp_path / "binned.fits")[0]):
        for search, rows_ in ((True, off), (False, usual)):
            expected = rows_[3:827].reshape(-1, 4).any(axis=1)
            np.testing.assert_array_equal(found.slit_mask(search)[0, 0, :, 0], expected)
    for found in (sn.open(tmp_path / "alone.fits")[0], sn.fit(window).parent):
        np.testing.assert_array_equal(found.slit_mask(), window.slit_mask())


def test_other_software_reads_a_cut_and_an_alternate_wcs(raster, tmp_path):
    raster[0].header.update(CTYPE3A="WAVE", CUNIT3A="nm", CRVAL3A=50.0, CDELT3A=0.5, CRPIX3A=3.0)
    window = sn.open(raster)[0]
    window[:, 3::2, 2:, 4:9].write(tmp_path / "cut.fits")
    with fits.open(tmp_path / "cut.fits") as cut:
        close(spice_reference(cut, (2, 3, 4, 0)), spice_reference(raster, (6, 5, 11, 0)), 1e-8)
        found = wcslib(cut[0].header, (2, 3, 4, 0), key="A")
    close(found, wcslib(raster[0].header, (6, 5, 11, 0), key="A"), 1e-8)


@pytest.mark.parametrize("widths", [[1, 2, 4, 1] * u.pix, (1, 2 * u.pix, 4 * u.pix, 1)])
def test_bins_in_pixels(raster, widths):
    expected = np.nanmean(raster[0].data.reshape(1, -1, 2, 5, 4, 12), axis=(2, 4))
    close(sn.open(raster)[0].rebin(widths).data, expected, rtol=1e-5, atol=1e-6)


def test_cutout_is_what_crop_selects(raster):
    window = sn.open(raster)[0]
    corners = window.wcs.celestial.pixel_to_world([2, 8], [3, 15])
    ranges = {"sky": corners, "wavelength": [103.15, 103.3] * u.nm}
    np.testing.assert_array_equal(window.cutout(**ranges).data, window.crop(**ranges).data)
    whole, part = window.to_map(), window[:, :, 4:16].to_map()
    close(part.data[3:-3], whole.data[7:13], rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda w: w[1], IndexError, "beyond an axis of 1"),
        (lambda w: w[0, 5:5], sn.SolarnetError, "leaves none"),
        (lambda w: w[0, 0, 0, 0, 0], IndexError, "no index"),
        (lambda w: w[..., [1, 2]], TypeError, "integers and slices"),
        (lambda w: w[None], TypeError, "integers and slices"),
        (list, TypeError, "not iterable"),
        (lambda w: w.rebin((2, 2)), sn.SolarnetError, "each axis"),
        (lambda w: w.rebin((1, 1, 2.5, 1)), sn.SolarnetError, "whole number"),
        (lambda w: w.rebin([1, 1, 2, 1] * u.arcsec), sn.SolarnetError, "in pixels"),
        (lambda w: w.rebin((2, 1, 1, 1)), sn.SolarnetError, "do not fit"),
        (lambda w: w.with_mask(np.ones(5, bool)), sn.SolarnetError, r"\(5,\) does not fit"),
        (lambda w: w.with_mask(w.data), sn.SolarnetError, "True or False"),
        (lambda w: w.average(np.zeros(12, bool)), sn.SolarnetError, "selects no pixel"),
        (lambda w: w.shifted(1, 2), sn.SolarnetError, "dx must be one angle"),
        (lambda w: w.despike(0), sn.SolarnetError, "positive"),
        (lambda w: w.despike(axes=[0]), sn.SolarnetError, "at least 5"),
        (lambda w: w.despike(axes=[7]), sn.SolarnetError, "not those of"),
        (lambda w: w.with_data(w.data, uncertainty="old"), sn.SolarnetError, "'keep' or 'model'"),
        (lambda w: w.with_data(w.data, uncertainty=-1), sn.SolarnetError, "negative"),
    ],
)
def test_bad_arguments(call, kind, message):
    with pytest.raises(kind, match=message):
        call(opened())


def test_a_cadence_is_dropped_where_it_is_no_longer_true():
    head = header((4, 3, 6), *sky(), ("UTC", "s", 0, 10, 1), CADENCE=10.0, CADAVG=10.1)
    series = sn.open(file_of(np.ones((6, 3, 4)), head))[0]
    made = series[:, ::2], series[1:4], series[::2], series.rebin((2, 1, 1))
    found = [(each.header.get("CADENCE"), each.header.get("CADAVG")) for each in made]
    assert found == [(10, 10.1), (10, None), (None, None), (None, None)]
