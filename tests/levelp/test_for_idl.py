"""The IDL pipeline's quirks in simulated files, and what its reader needs from ours."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from levelp import made
from levelp.made import L2, RADIANCE, external, idl, planes, saved, stored_in
from support import close, declare, table, verify_fits

import solarnet_astropy as sn


def test_labels_that_go_by_the_parameters_name():
    cards = {"PNAME1A": "Amplitude", "PNAME1B": "Position", "PNAME1C": "Width"}
    hdul = idl(**cards, **dict.fromkeys(("PUNIT1A", "PUNIT1B", "PUNIT1C"), "nm"))
    for source in (hdul, hdul[:1]):  # with and without the placeholder
        result = sn.LevelP.read(source)
        assert [p.unit for p in result.components[0].parameters] == [RADIANCE, u.km / u.s, u.nm]
        found = result.evaluate(made.WAVES * u.nm).to_value(RADIANCE)
        close(found.squeeze(), made.model(planes(1))[0], 1e-10)


def test_minus_100_is_no_fit_only_where_it_fills_every_plane():
    hdul, expected = idl(), planes(1)
    hdul[0].data[0, 0], expected[:, 0, 0, 0] = -100, np.nan
    hdul[0].data[1, 1, 1] = expected[1, 0, 1, 1] = -100
    close(stored_in(sn.LevelP.read(hdul)), expected)


def test_a_pivoted_polynomial_is_read_and_fitted():
    cards = {"CMPTYP1": "comp_ppoly", "PNAME1A": "pivot", "PNAME1B": "c0", "PNAME1C": "c1"}
    cards |= {"PUNIT1A": "nm", "PUNIT1B": "W/m2/sr/nm", "PUNIT1C": "nm"}
    result = sn.LevelP.read(idl(**cards, PTRA1B=1, PTRB1B=0, PTRA1C=1))
    assert [p.unit for p in result.components[0].parameters] == [u.nm, RADIANCE, RADIANCE / u.nm]
    pivot, c0, c1, background, _ = planes(1)[:, :, None]
    expected = c0 + c1 * (made.WAVES[:, None, None] - pivot) + background
    close(result.evaluate().value, expected, 1e-10)

    window = sn.open(made.level2(1))[0]
    x = made.WAVES[:, None, None] - 77.05
    window = window.with_data(np.broadcast_to(3 + 200 * x**2, window.shape).copy())
    start = [("pivot", 77.0, False), ("c0", 1, False), ("c1", 0, True), ("c2", 100, False)]
    parameters = [sn.Parameter(name, initial=own, constant=held) for name, own, held in start]
    found = stored_in(sn.fit(window, [sn.Component("comp_ppoly", parameters)], sigma=0.1))
    close(found[:4, 0, 0, 0], [77.05, 3, 0, 200], 1e-5)


@pytest.mark.parametrize("name", [L2, "level2.fits", f"{L2}.gz"])
def test_data_are_included_unless_they_have_an_archives_name(tmp_path, name):
    parent = sn.open(saved(made.level2(1), tmp_path, name))[0]
    result = sn.LevelP(sn.LevelP.read(idl()).components, parent=parent)
    result.write(tmp_path / "a.fits", layout="idl")
    verify_fits(tmp_path / "a.fits")
    with fits.open(tmp_path / "a.fits") as hdul:
        assert hdul[0].header["DATAEXT"] == f"./{L2};" * (name == L2) + "Ne VIII"
        assert (hdul["Ne VIII"].data is None) == (name == L2)
        assert hdul[0].header["PGFILENA"] == name
    if name != L2:
        (tmp_path / name).unlink()
    again = sn.LevelP.read(tmp_path / "a.fits")
    close(again.residuals().value, made.noise(1), 1e-10)
    close(again.wcs(np.arange(4), 0, 0), result.wcs(np.arange(4), 0, 0), 1e-9)


def test_data_that_cannot_be_included(tmp_path):
    hdul = external(table(1, 2 * made.JITTER), DATAEXT="./other.fits;Ne VIII")
    declare(hdul[0].header, 1, 1, [1])
    result = sn.LevelP.read(saved(hdul, tmp_path))
    with pytest.warns(sn.SolarnetWarning, match="will not find the data.*was not found"):
        result.write(tmp_path / "a.fits", layout="idl")
    saved(made.level2(), tmp_path, "other.fits")
    with pytest.warns(sn.SolarnetWarning, match="both they and the result have an HDU"):
        result.write(tmp_path / "b.fits", layout="idl")


def test_initial_values_and_weights(raster_path, tmp_path):
    window = sn.open(raster_path)[0]
    mask = np.zeros(window.shape, bool)
    mask[0, 3] = True
    result = sn.fit(window, mask=mask)
    result.write(tmp_path / "a.fits", layout="idl")
    with fits.open(tmp_path / "a.fits", memmap=False) as hdul:
        head, weights = hdul[0].header, hdul[hdul[0].header["WGTEXT"]]
        assert (weights.header["CTYPE1"], weights.shape) == ("WAVE", (1, 20, 12, 24))
        weights = np.moveaxis(weights.data, -1, 1)
    background = result.components[-1].parameters[0]
    assert background.initial is None
    close(
        head[f"PINIT{len(result.components)}A"],
        np.nanquantile(background.values.value, 0.5, method="higher"),
    )
    assert all(f"PINIT{key[5:]}" in head for key in head if key.startswith("PUNIT"))
    assert not weights[mask | window.mask].any()
    # With them, IDL's sum of squares is ours.
    total, fitted = np.nansum(weights * result.residuals().value ** 2, 1), np.isfinite(result.chi2)
    close((total / ((weights > 0).sum(1) - 4))[fitted], result.chi2[fitted], rtol=1e-5)
    again = sn.LevelP.read(tmp_path / "a.fits")
    close(again.sigma(), result.sigma())
    again.write(tmp_path / "b.fits")
    assert not fits.getval(tmp_path / "b.fits", "WGTEXT")


def test_a_refit_of_data_that_name_the_old_results_companions(tmp_path):
    names = {"RESEXT": "Ne VIII results", "CONSTEXT": "Ne VIII constants", "XDIMXT1": "xdim1"}
    frozen = made.image(np.zeros((3, 4, 4), "u1"), made.idl_wcs(), names["CONSTEXT"])
    waves = made.image(np.broadcast_to(made.WAVES, (3, 4, 24)), name="xdim1")
    hdul = idl(frozen, waves, DATAEXT="Ne VIII", **names)
    hdul[1] = made.data_hdu(1, **names)
    for source in (hdul, saved(hdul, tmp_path)):
        old = sn.LevelP.read(source)
        for parent in (old.parent, sn.open(source)["Ne VIII"]):
            sn.fit(parent, old, sigma=0.1).write(tmp_path / "new.fits", overwrite=True)
            close(sn.LevelP.read(tmp_path / "new.fits").residuals().value, made.noise(1), 0.3)
    old.parent.write(tmp_path / "data.fits")
    with fits.open(tmp_path / "data.fits") as alone:
        assert (len(alone), set(names) & set(alone[0].header)) == (1, set())
