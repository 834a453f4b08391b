"""Means of spectra with gaps, against the means of the same spectra without them."""

import numpy as np
import pytest
from simulation import simulate
from support import close

import solarnet_astropy as sn

LINES = [(97.703, 9.0, 0)]


def without(made, lost, how):
    if how == "mask":
        return made.window.with_mask(lost)
    made.data[lost] = np.nan
    if how == "list":
        return sn.open(sn.PixelList.from_mask(lost, "SATPIXLIST").attach(made.hdul, 0))[0]
    return made.window


def means(data, widths):
    split = [n for length, w in zip(data.shape, widths, strict=True) for n in (length // w, w)]
    return data.reshape(split).mean((1, 3, 5, 7))


@pytest.mark.parametrize("how", ["list", "nan", "mask"])
def test_a_mean_spectrum_is_right_or_undefined_and_says_why(how):
    made = simulate(LINES, 97.45, 97.95, (96, 40), contrast=0.8)
    truth, lost = made.data.mean((0, 2, 3)), made.data > 30
    assert (np.ma.array(made.data, mask=lost).mean((0, 2, 3)) / truth).min() < 0.95
    with pytest.warns(sn.SolarnetWarning, match="saturated or masked"):
        mean = without(made, lost, how).average().data.ravel()
    kept = np.isfinite(mean)
    close(mean[kept], truth[kept], rtol=0.01)
    assert mean[kept].max() > 0.2 * truth.max()  # the flanks are still there


@pytest.mark.parametrize("widths", [(1, 1, 4, 2), (1, 2, 2, 2), (1, 1, 16, 8), (1, 2, 1, 1)])
def test_bins_are_right_or_undefined(widths):
    made = simulate(LINES, 97.45, 97.95, (96, 40), contrast=0.8, exposure=600)
    truth, lost = means(made.data, widths), made.data > 20
    binned = without(made, lost, "nan").rebin(widths).data
    kept = np.isfinite(binned)
    assert (binned / truth)[kept & (truth > 1)].min() > 0.97
    assert kept[means(lost, widths) == 0].all()


def test_one_lost_pixel_of_a_bright_point_and_chunks_that_cut_the_spectra():
    pytest.importorskip("dask.array")

    def brighten(lines):
        lines[0].peak[5, 3] *= 10

    made = simulate(LINES, 97.45, 97.95, (8, 4), edit=brighten)
    made.data[0, 26, 5, 3] = np.nan
    for chunks in (None, (1, 1, 8, 4)):
        window = sn.open(made.hdul, chunks=chunks)[0]
        assert np.argwhere(np.asarray(window.rebin((1, 1, 4, 1)).mask)).tolist() == [[0, 26, 1, 3]]
        assert np.flatnonzero(np.asarray(window.average().mask)).tolist() == [26]  # with no warning


@pytest.mark.parametrize("exposure", [2, 600])
def test_scattered_gaps_in_ordinary_spectra_cost_nothing(exposure):
    made = simulate(LINES, 97.45, 97.95, (96, 40), contrast=0.01, flows=0.1, exposure=exposure)
    window = made.window.with_mask(np.random.default_rng(0).random(made.data.shape) < 0.01)
    assert not window.average().mask.any()
    assert window.rebin((1, 1, 4, 2)).mask.mean() < 2e-3  # of 8% that have a gap
