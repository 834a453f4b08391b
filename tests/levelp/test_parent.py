"""DATAEXT and PARENTXT: the data, their keywords and their coordinates."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from levelp import made
from levelp.made import L2, appendix, external, idl, model, planes, saved
from support import close, declare, file_of, image, sst_extensions, sst_header, table, wcslib

import solarnet_astropy as sn

X, Y, T = np.indices((4, 3, 2))
TARGET = f"./{L2};Ne VIII"


def world(t=T, jitter=0):
    lon, lat, _, time = wcslib(made.data_header(), (X, Y, 0, t))
    return lon + jitter * made.JITTER[X], lat - jitter * made.JITTER[X], time


def minimal_placeholder():
    cards = {key: value for key, value in made.data_header().items() if key[-1].isdigit()}
    return made.placeholder(fits.Header(cards), EXTNAME="Stand-in", EXT_EXT=TARGET)


def test_the_wcs_is_that_of_the_data_less_the_fitted_axis():
    close(sn.LevelP.read(appendix()).wcs(X, Y, T), world(), 1e-8)
    close(sn.LevelP.read(idl()).wcs(X, Y, 0 * T), world(0), 1e-8)
    close(sn.LevelP.read(external()).wcs(X, Y, T), world(), 1e-8)


@pytest.mark.parametrize("kind", ["none", "minimal", "full", "copied cards"])
def test_the_parents_distortions_apply_and_travel(tmp_path, kind):
    parent = saved(made.level2(), tmp_path, L2)
    full = made.placeholder(made.level2()[0].header, EXT_EXT=TARGET)
    hdul = external(*{"none": [], "minimal": [minimal_placeholder()]}.get(kind, [full]))
    if kind == "copied cards":
        declare(hdul[0].header, 1, 1, [1])
    result = sn.LevelP.read(saved(hdul, tmp_path))
    close(result.wcs(X, Y, T), world(jitter=1), 1e-8)
    close(result.residuals().to_value(made.RADIANCE), made.noise(), 1e-10)
    result.write(tmp_path / "copy.fits")
    parent.unlink()
    copy = sn.LevelP.read(tmp_path / "copy.fits")
    close(copy.wcs(X, Y, T), world(jitter=kind != "minimal"), 1e-8)
    close(copy.evaluate().value, model(planes()), rtol=1e-11)


def test_a_results_own_distortions_come_first():
    hdul = appendix(table(1, 2 * made.JITTER), table(2, -2 * made.JITTER))
    for n in (1, 2):
        declare(hdul[0].header, n, n, [1])
    close(sn.LevelP.read(hdul).wcs(X, Y, T), world(jitter=2), 1e-8)


def test_a_result_with_a_corrected_pointing_keeps_it(tmp_path):
    saved(made.level2(), tmp_path, L2)
    result = sn.LevelP.read(saved(external(CRVAL3=37.0, CRPIX1=6.0), tmp_path))
    lon, lat, _, time = wcslib(made.data_header(CRVAL4=37.0, CRPIX1=6.0), (X, Y, 0, T))
    close(result.wcs(X, Y, T), [lon + made.JITTER[X], lat - made.JITTER[X], time], 1e-8)


def test_a_distortion_along_the_fitted_axis_cannot_go_to_another_wcs():
    hdul = appendix(table(1, np.ones(24)), CRVAL1=0.0)
    declare(hdul[1].header, 1, 1, [3])
    with pytest.raises(sn.SolarnetError, match="distortions do not fit"):
        _ = sn.LevelP.read(hdul).wcs


@pytest.mark.parametrize("longitude", [100.0, 0.0])
def test_a_distortion_of_the_wavelength_reaches_the_model(longitude):
    hdul = appendix(table(1, made.JITTER / 100), CRVAL1=longitude)
    declare(hdul[1].header, 3, 1, [1])
    result = sn.LevelP.read(hdul)
    for x, shift in enumerate(made.JITTER / 100):
        close(result.evaluate().value[..., x], model(planes(), made.WAVES + shift)[..., x], 1e-9)
    close(result.wcs(X, Y, T)[0], world()[0] + longitude - 100, 1e-3)


def test_a_missing_parent_blocks_only_what_needs_its_data(tmp_path):
    stand_in = made.placeholder(made.level2()[0].header, EXT_EXT=TARGET)
    result = sn.LevelP.read(saved(external(stand_in), tmp_path))
    close(result.evaluate().to_value(made.RADIANCE), model(planes()), rtol=1e-11)
    assert result.header["OBJECT"] == "Quiet Sun"
    with pytest.warns(sn.SolarnetWarning, match="Put the file that DATAEXT names"):
        close(result.wcs(X, Y, T), world(), 1e-8)
    for blocked in (result.residuals, result.reduced_chi2, result.sigma, lambda: result.parent):
        with pytest.raises(sn.SolarnetError, match=f"DATAEXT: .*{L2}.* was not found"):
            blocked()
    saved(made.level2(), tmp_path, L2)
    close(result.residuals().value, made.noise(), 1e-10)


def test_without_a_placeholder_the_coordinates_must_be_given():
    result = sn.LevelP.read(external())
    close(result.evaluate(made.WAVES * u.nm).to_value(made.RADIANCE), model(planes()), rtol=1e-11)
    with pytest.raises(sn.SolarnetError, match="DATAEXT: missing"):
        sn.LevelP.read(external(DATAEXT=None)).residuals()


def test_a_placeholder_with_no_wcs_gives_no_model_on_pixel_numbers():
    result = sn.LevelP.read(external(made.placeholder(None, EXTNAME="Ne VIII")))
    with pytest.raises(sn.SolarnetError, match="pass x"):
        result.evaluate()


def test_a_placeholder_with_no_shape_gives_way_to_the_data(tmp_path):
    saved(made.level2(), tmp_path, L2)
    result = sn.LevelP.read(saved(external(image(None, name="Ne VIII")), tmp_path))
    close(result.residuals().value, made.noise(), 1e-10)


def test_the_observer_may_be_in_the_result_alone():
    sky, _ = sn.LevelP.read(external(minimal_placeholder())).wcs.pixel_to_world(0, 0, 0)
    close(sky.observer.radius.to_value(u.m), 6e10)


@pytest.mark.parametrize("reference", [f"{L2};Ne VIII", "Ne VIII"])
def test_the_references_of_the_idl_pipeline(tmp_path, reference):
    saved(made.level2(1), tmp_path, L2)
    result = sn.LevelP.read(saved(idl(DATAEXT=reference), tmp_path))
    close(result.residuals().value, made.noise(1), 1e-10)
    close(result.wcs(X, Y, 0 * T), world(0, 1), 1e-8)


def test_keywords_are_inherited_from_the_parent(tmp_path):
    saved(made.level2(OBJECT="Plage", DETECTOR="SW", SLIT_WID=4), tmp_path, L2)
    hdul = appendix(minimal_placeholder(), PARENTXT=TARGET, SLIT_WID=2)
    result = sn.LevelP.read(saved(hdul, tmp_path))
    head = result.header
    assert [head[key] for key in ("OBJECT", "DETECTOR", "SLIT_WID")] == ["Plage", "SW", 2]
    assert (head["OBS_HDU"], head["CTYPE3"], "BUNIT" in head) == (2, "UTC", False)
    # The data were made from the parent, so its jitter is not theirs.
    close(result.wcs(X, Y, T), world(), 1e-8)


@pytest.mark.parametrize("cards", [{"XDIMEN1": None}, {"XTYPE1": None}, {"XTYPE1": "LAMBDA"}])
def test_either_keyword_finds_the_fitted_axis(cards):
    close(sn.LevelP.read(appendix(**cards)).residuals().value, made.noise(), 1e-10)


def test_with_neither_it_is_the_spectral_one():
    result = sn.LevelP.read(appendix(XTYPE1=None, XDIMEN1=None))
    close(result.residuals().value, made.noise(), 1e-10)


def test_the_absorbed_coordinate_need_not_be_that_of_the_absorbed_axis():
    head = fits.Header({"CTYPE1": "PARAMETER", "DATAEXT": "D", "XTYPE1": "UTC", "XDIMEN1": 1})
    head.update(ANA_NCMP=1, CMPTYP1="Polynomial", CMP_NP1=2)
    data = made.header((), ("POS", "m"), ("UTC", "s", 0, 10, 1), CRPIX1=1, PC2_1=0.5)
    result = sn.LevelP.read(
        file_of(np.array([[1.0, 2], [0, 1]]), head, image(np.ones((2, 3)), data, "D"))
    )
    close(result.evaluate(), [[1, 11, 21], [10, 15, 20]], 1e-12)


def test_data_with_fewer_trailing_axes_than_the_result():
    gone = dict.fromkeys(["CTYPE4", "CUNIT4", "CRVAL4", "CDELT4", "CRPIX4", "PC4_1"])
    data = made.data_hdu(1, **gone)
    hdul = appendix(image(data.data[0], data.header), stored=planes(1), data=False)
    close(sn.LevelP.read(hdul).residuals().value, made.noise(1), 1e-10)


def test_coordinates_from_the_cube_that_older_files_name():
    waves = np.broadcast_to(made.WAVES + 0.02, (3, 4, 24))
    result = sn.LevelP.read(idl(image(waves, name="xdim1"), XDIMXT1=None, LAMBDEXT="xdim1"))
    close(result.evaluate().value, model(planes(1), made.WAVES + 0.02), rtol=1e-11)


def test_coordinates_of_another_length_than_the_data():
    result = sn.LevelP.read(appendix(image(np.ones((2, 1, 3, 4)), name="x"), XDIMXT1="x"))
    with pytest.raises(sn.SolarnetError, match=r"the data have the shape \(2, 24, 3, 4\)"):
        result.residuals()


def test_a_parent_with_coupled_tabulated_axes(tmp_path):
    head = sst_header((6, 5, 4, 2, 3))
    parent = sn.open(file_of(np.ones((3, 2, 4, 5, 6)), head, *sst_extensions(head)))[0]
    slope = sn.Component("Polynomial", [sn.Parameter("c0", 0), sn.Parameter("c1", 1)])
    sn.LevelP([slope], parent=parent).write(tmp_path / "sst.fits")
    result = sn.LevelP.read(tmp_path / "sst.fits")
    scan, stokes, tuning, y, x = np.indices((3, 2, 4, 5, 6))
    lon, lat, wave, *_ = parent.wcs(x, y, tuning, stokes, scan)
    close(result.evaluate().value, wave, 1e-9)
    close(result.wcs(x, y, stokes, scan)[:2], [lon, lat], 1e-9)


def test_distortion_cards_copied_with_the_datas_numbering_are_not_used():
    parent = made.level2(1)
    hdul = idl(*parent[1:])
    for hdu in hdul[:2]:
        for n in (1, 2):
            declare(hdu.header, n, n, [1])
    close(sn.LevelP.read(hdul).wcs(X, Y, 0 * T), world(0, 1), 1e-8)


def test_the_parents_tables_do_not_mix_with_the_results_of_the_same_name(tmp_path):
    saved(made.level2(), tmp_path, L2)
    hdul = external(table(1, 2 * made.JITTER))
    declare(hdul[0].header, 1, 1, [1])
    sn.LevelP.read(saved(hdul, tmp_path)).write(tmp_path / "copy.fits")
    lon, lat, _ = sn.LevelP.read(tmp_path / "copy.fits").wcs(X, Y, T)
    close([lon, lat], [world(jitter=2)[0], world()[1]], 1e-8)


def test_coordinates_in_another_file_are_found_from_another_folder(tmp_path):
    waves = np.broadcast_to(made.WAVES[:, None, None] + 0.01, (2, 24, 3, 4))
    saved([fits.PrimaryHDU(), made.image(waves, name="X")], tmp_path / "aux", "x.fits")
    path = saved(made.appendix(XDIMXT1="./aux/x.fits;X"), tmp_path)
    (tmp_path / "out").mkdir()
    sn.LevelP.read(path).write(tmp_path / "out" / "a.fits")
    found = sn.LevelP.read(tmp_path / "out" / "a.fits").evaluate().value
    close(found, made.model(made.planes(), made.WAVES + 0.01), 1e-9)
