"""A result stands on its own header, whatever its parents are and however its axes lie."""

import itertools

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from levelp import made
from levelp.made import L2, RADIANCE, TIME, appendix, external, planes, saved, stored_in
from support import cells, close, declare, file_of, header, image, sky, table, verify_fits, wcslib

import solarnet_astropy as sn

X, Y, T = np.indices((4, 3, 2))
WAVE, PLANES = ("WAVE", "nm", 77.03, 0.01, 12.5), ("PARAMETER", "", 1.0, 1.0, 1.0)
BEGIN = {"DATE-BEG": "2022-03-17T00:00:00"}


def own_world():
    return wcslib(appendix()[0].header, (X, Y, T, 0))[:3]


def parents(kind):
    if kind == "concatenated":
        later = {"DATE-BEG": "2022-03-18T00:00:00", "DATE-AVG": "2022-03-18T00:30:00"}
        return [made.level2(1, **BEGIN), made.level2(1, **later)]
    hdul = made.level2(SIGMADAT="3", **({"BUNIT": "adu", "CRVAL3": 70.0} if kind == "raw" else {}))
    if kind == "rebinned":
        hdul[0].data = np.repeat(hdul[0].data, 2, axis=2)
    return [] if kind == "missing" else [hdul]


@pytest.mark.parametrize("data", [None, "./absent.fits;Ne VIII"])
@pytest.mark.parametrize("kind", ["concatenated", "rebinned", "raw", "missing"])
def test_parents_change_neither_coordinates_nor_units(tmp_path, kind, data):
    for n, hdul in enumerate(parents(kind)):
        saved(hdul, tmp_path, f"p{n}.fits")
    cards = BEGIN | {"DATE-AVG": None} if kind == "concatenated" else {}
    hdul = external(DATAEXT=data, PARENTXT="./p?.fits;Ne VIII", **cards)
    result = sn.LevelP.read(saved(hdul, tmp_path))
    close(result.wcs(X, Y, T), own_world(), 1e-8)
    assert result.wcs.pixel_to_world(0, 0, 0)[0].obstime.isot.startswith("2022-03-17")
    assert result.components[0].line_intensity().unit == RADIANCE * u.nm
    close(result.evaluate(made.WAVES * u.nm).to_value(RADIANCE), made.model(planes()), rtol=1e-11)
    assert result.header.get("OBJECT") == (None if kind == "missing" else "Quiet Sun")
    assert "SIGMADAT" not in result.header
    with pytest.raises(sn.SolarnetError, match="pass x"):
        result.evaluate()
    with pytest.raises(sn.SolarnetError, match="DATAEXT|PARENTXT"):
        result.residuals()


def test_a_parent_that_may_be_the_data_stands_in_for_them(tmp_path):
    saved(made.level2(), tmp_path, L2)
    result = sn.LevelP.read(saved(external(DATAEXT=None, PARENTXT=f"./{L2};Ne VIII"), tmp_path))
    close(result.residuals().value, made.noise(), 1e-10)
    close(result.wcs(X, Y, T), own_world(), 1e-8)


def test_data_of_other_points_cost_only_their_distortions(tmp_path):
    saved(made.level2(1), tmp_path, L2)
    result = sn.LevelP.read(saved(external(), tmp_path))
    with pytest.warns(sn.SolarnetWarning, match="lack the distortions of the data: data of shape"):
        close(result.wcs(X, Y, T), own_world(), 1e-8)


def test_the_results_own_dates_and_observer_come_first(tmp_path):
    saved(made.level2(), tmp_path, L2)
    hdul = external(DATEREF="2022-03-17T01:00:00", DSUN_OBS=7e10)
    place, time = sn.LevelP.read(saved(hdul, tmp_path)).wcs.pixel_to_world(1, 0, 0)
    lon, _, seconds = (values[1, 0, 0] for values in own_world())
    close([place.observer.radius.to_value(u.m), place.Tx.arcsec], [7e10, lon + 2], rtol=1e-9)
    close((time - type(time)("2022-03-17T01:00:00")).sec, seconds, 1e-6)


def square(*axes, stored, **cards):
    return image(stored, header((), *axes), **cards)


@pytest.mark.parametrize("layout", [None, "solarnet", "idl"])
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_companions_of_equal_lengths_are_laid_out_by_their_ctypes(tmp_path, order, layout):
    values = np.random.default_rng(0).uniform(1, 2, (4, 4, 4))

    def companion(third, name):
        axes = [(*sky(), third)[n] for n in order]
        return square(*axes, stored=values.T.transpose(order).T.copy(), name=name)

    head = header((), PLANES, *sky(), XTYPE1="WAVE", XDIMEN1=3, RESIDEXT="R", UNCEXT="E")
    head.update(made.COMPONENTS)
    hdul = file_of(np.ones((4, 4, 4)), head, companion(WAVE, "R"), companion(PLANES, "E"))
    result = sn.LevelP.read(hdul)
    if layout:
        result.write(tmp_path / "a.fits", layout=layout)
        result = sn.LevelP.read(tmp_path / "a.fits")
        assert fits.getval(tmp_path / "a.fits", "CTYPE1", "R") == "WAVE" or layout != "idl"
    close(result.residuals().value, values)
    close([p.error.value for c in result.components for p in c.parameters], values)


def test_a_ctype_that_the_lengths_contradict():
    residuals = square(WAVE, *sky(), TIME, stored=made.noise(), name="R")
    with pytest.warns(sn.SolarnetWarning, match="the fitted axis is 3, not that of CTYPE1"):
        close(sn.LevelP.read(appendix(residuals, RESIDEXT="R")).residuals().value, made.noise())


def test_data_whose_axes_are_in_another_order_are_refused():
    head = header((), *sky(), PLANES, XTYPE1="WAVE", DATAEXT="D", **made.COMPONENTS)
    data = square(*sky()[::-1], WAVE, stored=np.ones((24, 3, 3)), name="D")
    result = sn.LevelP.read(file_of(np.ones((5, 3, 3)), head, data))
    close(result.wcs(2, 0), wcslib(head, (2, 0, 0))[:2], 1e-8)
    with pytest.raises(sn.SolarnetError, match="the data's axes are in the order"):
        result.residuals()


def spectrum(name="D"):
    values = (made.model(planes()) + made.noise())[0, :, 0, 0]
    return square(WAVE, stored=values, name=name, BUNIT="W/m2/sr/nm", OBS_HDU=1)


@pytest.mark.parametrize("layout", ["solarnet", "idl"])
@pytest.mark.parametrize("origin", ["read", "built", "fitted"])
def test_one_spectrum(tmp_path, origin, layout):
    head = header((), PLANES, XTYPE1="WAVE", XDIMEN1=1, DATAEXT="D", **made.COMPONENTS)
    result = sn.LevelP.read(file_of(planes()[:, 0, 0, 0], head, spectrum()))
    parent = sn.open(saved(file_of(spectrum().data, spectrum().header), tmp_path, L2))[0]
    if origin == "built":
        result = sn.LevelP(result.components, parent=parent)
    elif origin == "fitted":
        result = sn.fit(parent, result, sigma=0.1)
    result.write(tmp_path / "a.fits", layout=layout)
    for item in (result, sn.LevelP.read(tmp_path / "a.fits")):
        assert (item.shape, item.wcs.pixel_n_dim) == ((1,), 1)
        tolerance = 0.15 if origin == "fitted" else 1e-10
        close(item.residuals().value, [made.noise()[0, :, 0, 0]], tolerance)
    verify_fits(tmp_path / "a.fits")


def test_several_absorbed_axes(tmp_path):
    saved(made.level2(SIGMADAT="0.1"), tmp_path, L2)
    gone = dict.fromkeys(["CTYPE4", "CUNIT4", "CRVAL4", "CDELT4", "CRPIX4", "PC3_1"])
    cards = gone | dict(zip(["CTYPE3", "CUNIT3", "CRVAL3", "CDELT3"], PLANES, strict=False))
    hdul = external(stored=planes()[:, 0], XTYPE2="UTC", XDIMEN2=4, **cards)
    result = sn.LevelP.read(saved(hdul, tmp_path))
    lon, lat, _ = (values[..., 0] for values in own_world())
    jitter = made.JITTER[:, None]
    close(result.wcs(X[..., 0], Y[..., 0]), [lon + jitter, lat - jitter], 1e-8)
    assert result.parent.shape == result.sigma().shape == (2, 24, 3, 4)
    for blocked in (result.evaluate, result.residuals, result.reduced_chi2):
        with pytest.raises(sn.SolarnetError, match="XDIMEN2: only one absorbed axis"):
            blocked()
    hdul.append(image(made.noise(), made.data_header(), "R"))
    hdul[0].header["RESIDEXT"] = "R"
    sn.LevelP.read(saved(hdul, tmp_path, "b.fits")).write(tmp_path / "c.fits")
    again = sn.LevelP.read(tmp_path / "c.fits")
    close(again.residuals().value, made.noise())
    close(stored_in(again), planes()[:, 0])


def test_a_distortion_along_a_second_absorbed_axis_is_left_out():
    head = header((), *sky(), PLANES, DATAEXT="Ne VIII", XDIMEN1=3, XDIMEN2=4, **made.COMPONENTS)
    hdul = file_of(planes()[:, 0], head, made.data_hdu(), table(1, [1.0, 2.0]))
    declare(hdul[1].header, 1, 1, [4])
    with pytest.warns(sn.SolarnetWarning, match="they vary along an absorbed axis"):
        close(sn.LevelP.read(hdul).wcs(2, 0), wcslib(head, (2, 0, 0))[:2], 1e-8)


@pytest.mark.parametrize("data", [True, False])
def test_velocities_of_a_radio_line_whose_rules_are_of_order_1(data):
    rest, c = 230538.0, 299792.458
    cards = {"XTYPE1": "FREQ", "PTRA1B": -rest / c, "PTRB1B": rest, "XUNIT1": None}
    cards |= {"PUNIT1C": "km/s", "PTRA1C": rest / c * made.SIGMA_PER_FWHM}
    hdul = appendix(data=data, **cards)
    if data:
        hdul[1].header.update(CTYPE3="FREQ", CUNIT3="MHz")
    _, velocity, width = sn.LevelP.read(hdul).components[0].parameters
    assert velocity.unit == width.unit == u.km / u.s
    assert not data or velocity.actual.unit == width.actual.unit == u.MHz


def test_variable_keywords_of_a_fit(raster_path, tmp_path):
    window = sn.open(raster_path)[0]
    level = sn.Component("Polynomial", [sn.Parameter("c0", 1.0)])
    sn.LevelP([level], parent=window).write(tmp_path / "a.asdf")
    with fits.open(raster_path, memmap=False) as hdul:
        stored = hdul["VARIABLE_KEYWORDS"].data[0]
        grating, radcal = stored["T_GRAT"].ravel(), stored[f"RADCAL[{window.name}]"].ravel()
    raster_path.unlink()
    variables = sn.LevelP.read(tmp_path / "a.asdf").variables
    close(variables["T_GRAT"].at(np.arange(12), 5, 0).value, grating)
    close(variables["RADCAL"].at(3, 5, 0).value, radcal)
    assert variables["TIMAQUTC"].to_time().shape == (1, 1, 12)


def test_a_results_own_variable_keywords_come_first():
    by_pixel = {f"WCSN{n}": "PIXEL-TO-PIXEL" for n in (1, 2)}
    own = cells(
        "Own", {"K": [[[[1.0]], [[2.0]]]], "P": np.arange(5.0).reshape(5, 1, 1, 1)}, **by_pixel
    )
    theirs = cells("Theirs", {"K": [[[[9.0]]]], "L": [[[[1.0, 2, 3, 4]]]]}, **by_pixel)
    hdul = appendix(own, theirs, cells("List", {"A": [7, 8]}), VAR_KEYS="Own;K,P,List;A,Gone;G")
    hdul[1].header["VAR_KEYS"] = "Theirs;K,L"
    variables = sn.LevelP.read(hdul).variables
    found = [variables[key].at(2, 0, 1).tolist() for key in "KLPA"]
    assert (found, list(variables.errors)) == ([2, 3, [0, 1, 2, 3, 4], [7, 8]], ["G"])


@pytest.mark.parametrize(
    "cards", [{"CROTA": 30}, {"LONPOLE": 170}, {"TIMEUNIT": "min"}, {"A_ORDER": 2, "A_2_0": 0.1}]
)
def test_a_parents_geometry_is_not_inherited(tmp_path, cards):
    saved(made.level2(1, **cards), tmp_path, "raw.fits")
    plain = dict.fromkeys(("PC1_1", "PC1_2", "PC2_1", "PC2_2", "PC3_1", "CUNIT3", "DATAEXT"))
    hdul = external(PARENTXT="./raw.fits;Ne VIII", **plain)
    wcs = sn.LevelP.read(saved(hdul, tmp_path)).wcs
    close(wcs(X, Y, T), wcslib(hdul[0].header, (X, Y, T, 0))[:3], 1e-8)
    assert wcs.world_axis_units[2] == "s"


def test_the_observer_of_one_parent_of_many_does_not_outrank_the_results(tmp_path):
    for n, hdul in enumerate(parents("concatenated")):
        saved(hdul, tmp_path, f"p{n}.fits")
    cards = BEGIN | {"HGLN_OBS": None, "HGLT_OBS": None, "CRLN_OBS": 10.0, "CRLT_OBS": 5.0}
    hdul = external(DATAEXT=None, PARENTXT="./p?.fits;Ne VIII", **cards)
    place = sn.LevelP.read(saved(hdul, tmp_path)).wcs.pixel_to_world(0, 0, 0)[0]
    close(place.observer.lat.deg, 5, 1e-9)


def test_blank_in_whole_numbers_that_were_opened_unscaled(tmp_path):
    stored = planes().round().astype("i2")
    stored[:, 0, 0, 0] = -999
    path, expected = saved(appendix(stored=stored, BLANK=-999), tmp_path), stored.astype(float)
    expected[:, 0, 0, 0] = np.nan
    with fits.open(path, do_not_scale_image_data=True) as hdul:
        result = sn.LevelP.read(hdul)
    result.write(tmp_path / "again.fits")
    for each in result, sn.LevelP.read(tmp_path / "again.fits"):
        close(stored_in(each), expected)
