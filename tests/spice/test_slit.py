"""Masking the dumbbells and the rows beyond the slit."""

import pickle

import numpy as np
import pytest
from astropy.io import fits
from support import image

import solarnet_astropy as sn


def window(detector, dumbbell=None, rows=830, dtype="f4", **cards):
    """A dumbbell is 33 bright rows around one."""
    data = np.full((1, 2, rows, 3), 10, dtype)
    if dumbbell is not None:
        data[:, :, dumbbell - 16 : dumbbell + 17] = 500
    cards = {"PXBEG2": 101, "PXEND2": 868, "WIN_TYPE": "Narrow-slit Spectral"} | cards
    return image(data, INSTRUME="SPICE", DETECTOR=detector, OBS_HDU=1, **cards)


def opened(*windows):
    return sn.open(fits.HDUList([fits.PrimaryHDU(), *windows]))


def edges(found, **options):
    """Return the last masked row below the slit, and the first above."""
    mask = found.slit_mask(**options)
    assert mask.shape == found.shape
    assert (mask == mask[:1, :1, :, :1]).all()
    kept = np.flatnonzero(~mask[0, 0, :, 0])
    assert len(kept) == kept[-1] - kept[0] + 1
    return kept[0] - 1, kept[-1] + 1


def test_the_lower_dumbbell_is_found_in_lw_and_the_upper_in_sw():
    file = opened(window("LW", 50), window("SW", 770))
    assert edges(file[0]) == edges(file[1]) == (50 + 62, 770 - 62)
    assert edges(file[0], search=False) == (98, 729)


@pytest.mark.parametrize(
    "windows",
    [
        [window("SW", 50)],
        [window("LW", 400), window("SW", 400)],
        [window("LW"), window("SW")],
        [window("LW", 50, PXBEG2=160, PXEND2=810), window("SW", 770)],
        [window("LW", 50, WIN_TYPE="Intensity-window")],
    ],
    ids=["wrong detector", "fainter than the mean", "flat", "not read out", "intensity"],
)
def test_the_usual_places_stand_in(windows):
    assert edges(opened(*windows)[0]) == (98, 729)


def test_only_spectral_windows_are_searched():
    decoys = [window("LW", 20, WIN_TYPE="Dumbbell (lower)"), window("LW", 20, EXTNAME="VALUES:S")]
    for decoy in decoys:
        decoy.data *= 100
    assert edges(opened(window("LW", 50), *decoys)[0])[0] == 112


@pytest.mark.parametrize("dtype", ["f4", "u2"])
def test_undefined_pixels_are_no_dumbbell(dtype):
    hdu = window("LW", 60, dtype=dtype, **({"BLANK": 32767} if dtype == "u2" else {}))
    hdu.data[:, :, :20] = 65535 if dtype == "u2" else np.nan
    assert edges(opened(hdu)[0])[0] == 122


def test_binning():
    binned = window("SW", rows=415, NBIN2=2)
    file = opened(window("LW", 51), binned)
    assert edges(file[0]) == (113, 729)
    assert edges(file[1]) == (57, 365)
    binned.data[:, :, 370:387] = [[300]] + [[500]] * 15 + [[400]]  # brightest on rows 741 to 773
    assert edges(opened(window("LW"), binned)[0])[1] == 757 - 62
    with pytest.raises(sn.SolarnetError, match="NBIN2"):
        opened(window("LW", NBIN2=0))[0].slit_mask()


def test_a_window_far_from_the_detector_s_middle():
    low = window("LW", 40, rows=200, PXBEG2=101, PXEND2=300)
    assert edges(opened(low)[0]) == (102, 200)


@pytest.mark.parametrize(
    "cards", [{"SLIT_WID": 30}, {"WIN_TYPE": "Full Detector Wide-slit"}, {"DUMBBELL": 2}]
)
def test_nothing_is_masked_without_a_narrow_slit(cards):
    assert not opened(window("LW", 50, **cards))[0].slit_mask().any()


def test_other_data_keep_the_file_s_edges():
    first = opened(window("LW", 50), window("SW", 770))[0]
    changed = first.with_data(first.data * 0).with_data(first.data * 0)
    assert edges(changed) == edges(pickle.loads(pickle.dumps(changed))) == (112, 708)
    assert first.slit_mask().sum() == 6 * (830 - (708 - 112 - 1))


def test_a_placeholder():
    stub = window("LW", XNAXIS=4, XNAXIS1=3, XNAXIS2=830, XNAXIS3=2, XNAXIS4=1)
    stub.data = None
    assert edges(opened(stub)[0]) == (98, 729)


def test_a_real_header(real):
    found = sn.open(real / "spice" / "L2_ras_20220307T030536_V22_LyGamma.hdr")[0]
    assert edges(found) == (100, 731)  # 834 rows, so two more below than in 830
