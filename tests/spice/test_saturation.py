"""Filling the pixels that saturation touched."""

import numpy as np
import pytest
from support import close, rows

import solarnet_astropy as sn

FRACTIONS = [0.2, 0.7, 0.9, 1.0]


def window_with(raster, fractions=FRACTIONS, names=("ESTIMATED", "SATPIX_CONTRIBUTION"), **units):
    """Pixels 0, 1... of the first row are saturated, and estimated at 100, 200..."""
    count = len(fractions)
    data = raster[0].data = np.ones((1, 24, 20, 12), "f4")
    data[0, 0, 0, :count] = data[0, -1] = np.nan
    columns = {f"DIMENSION{n}": np.ones(count, "f4") for n in range(1, 5)}
    columns["DIMENSION1"] += np.arange(count)
    values = [np.arange(1, count + 1, dtype="f4") * 100, np.float32(fractions)]
    order = -1 if names[0].startswith("SATPIX") else 1
    table = rows("SATPIXLIST[x]", **columns, **dict(zip(names, values[::order], strict=False)))
    table.header.update(units)
    raster.append(table)
    raster[0].header["PIXLISTS"] = f"SATPIXLIST[x];{','.join(names)}"
    return sn.open(raster)[0]


@pytest.mark.parametrize(
    ("threshold", "expected"),
    [
        (0, [np.nan] * 4),
        (0.7, [100, np.nan, np.nan, np.nan]),
        (0.71, [100, 200, np.nan, np.nan]),
        (0.999, [100, 200, 300, np.nan]),
        (1, [100, 200, 300, 300]),  # the maximum ignores NaN, and comes after the estimates
    ],
)
def test_thresholds(raster, threshold, expected):
    window = window_with(raster)
    whole = raster[0].data.copy()
    whole[0, 0, 0, :4] = expected
    close(window.fill_saturated(threshold), whole)
    assert np.isnan(window.data[0, 0, 0, :4]).all()


def test_without_a_fully_saturated_pixel_the_last_keeps_its_estimate(raster):
    window = window_with(raster, [0.2, 0.3])
    raster[0].data[0, 5, 5, 5] = 999
    close(window.fill_saturated(1)[0, 0, 0, :2], [100, 200])


@pytest.mark.parametrize(
    "names", [("VALUE", "FRACTION"), ("SATPIX CONTRIBUTION", "estimated")], ids=["place", "name"]
)
def test_columns_by_name_or_else_by_place(raster, names):
    close(window_with(raster, names=names).fill_saturated(0.8)[0, 0, 0, :3], [100, 200, np.nan])


def test_columns_with_other_units(raster):
    window = window_with(raster, [20, 90], TUNIT5="mW/m2/sr/nm", TUNIT6="%")
    close(window.fill_saturated(0.5)[0, 0, 0, :2], [0.1, np.nan], rtol=1e-6)


def test_an_empty_list_and_none(raster):
    close(window_with(raster, []).fill_saturated(1), raster[0].data)
    del raster[0].header["PIXLISTS"]
    close(sn.open(raster)[0].fill_saturated(1), raster[0].data)


def test_filled_pixels_are_no_longer_masked(raster):
    window = window_with(raster)
    filled = window.with_data(window.fill_saturated(0.8))
    assert filled.mask[0, 0, 0, :5].tolist() == [False, False, True, True, False]
    assert np.isfinite(filled.uncertainty.array[0, 0, 0, :2]).all()


@pytest.mark.parametrize("threshold", [-0.1, 1.1, np.nan])
def test_thresholds_out_of_range(raster, threshold):
    with pytest.raises(sn.SolarnetError, match="from 0 to 1"):
        sn.open(raster)[0].fill_saturated(threshold)


def test_lists_that_cannot_serve(raster):
    with pytest.raises(sn.SolarnetError, match="lacks estimates"):
        window_with(raster, names=("ESTIMATED",)).fill_saturated(1)
    raster[0].header["PIXLISTS"] = "SATPIXLIST[absent];"
    with pytest.raises(sn.SolarnetError, match="absent"):
        sn.open(raster)[0].fill_saturated(1)
