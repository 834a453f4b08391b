"""Whatever a user assigns to a result reaches its maps, files, pickles, header and refits."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.models import Identity, Shift
from astropy.wcs import WCS
from levelp import made
from levelp.made import JITTER, L2, appendix, external, idl, model, noise, planes, saved
from support import close, file_of

import solarnet_astropy as sn

WAYS = ["memory", "pickle", "solarnet", "idl", "asdf", "new zero"]
PIXELS = np.indices((2, 3, 4))[::-1]


def through(way, result, folder):
    if way == "pickle":
        return pickle.loads(pickle.dumps(result))
    if way == "new zero":
        return result.with_rest_wavelength(77 * u.nm)
    if way == "memory":
        return result
    path = folder / ("out.asdf" if way == "asdf" else "out.fits")
    if way == "export":
        sn.export(result, path)
    else:
        result.write(path, layout="idl" if way == "idl" else "solarnet")
    return sn.LevelP.read(path)


def steady(**cards):
    """The data, without jitter."""
    hdu = made.data_hdu(**cards)
    return file_of(hdu.data, hdu.header)


def built(hdul):
    """A result of ours with errors, so that it has a companion HDU."""
    line, level = sn.LevelP.read(appendix()).components
    line = line.replace(parameters=[p.replace(error=np.ones((2, 3, 4))) for p in line.parameters])
    return sn.LevelP([line, level], parent=sn.open(hdul)[0])


def sky(wcs):
    return np.array(wcs.pixel_to_world_values(*PIXELS)[:2])


def expected_sky(jitter, **cards):
    """What WCSLIB gives for the data's header, in arcsec."""
    x, y, t = PIXELS
    lon, lat = WCS(made.data_hdu(**cards).header, fix=False).wcs_pix2world(x, y, 11.5, t, 0)[:2]
    lon = (lon + 180) % 360 - 180
    return np.array([3600 * lon + jitter[x], 3600 * lat - jitter[x]])


@pytest.mark.parametrize(("way", "jitter"), [*((w, JITTER) for w in WAYS), ("export", 0 * JITTER)])
def test_an_assigned_wcs(tmp_path, way, jitter):
    result = built(saved(made.level2(), tmp_path, L2))
    result.wcs = built((made.level2 if jitter.any() else steady)(CRVAL1=30.0)).wcs
    found = through(way, result, tmp_path)
    close(sky(found.wcs), expected_sky(jitter, CRVAL1=30.0), 1e-6)
    close(found.residuals().value, noise(), 1e-9)
    assert 30.0 in (found.header["CRVAL1"], found.header["CRVAL2"])


def test_maps_have_the_assigned_pointing_and_observer():
    view = {"DATE-AVG": "2022-03-17T00:00:00", "HGLT_OBS": 0.0, "DSUN_OBS": 7e10}
    result = sn.LevelP(
        [sn.Component("Gaussian", [sn.Parameter("p", v) for v in (1, 77, 0.1)])],
        parent=sn.open(made.level2(1, HGLN_OBS=0.0, **view))[0],
    )
    before = result.to_map()
    other = sn.open(made.level2(1, CRVAL1=30.0, HGLN_OBS=40.0, **view))[0]
    result.wcs = sn.LevelP(result.components, parent=other).wcs
    after = pickle.loads(pickle.dumps(result)).to_map()
    close(after.reference_coordinate.Tx.arcsec, 30, 1e-6)
    close(after.observer_coordinate.lon.deg, 40, 1e-9)
    close(after.rotation_matrix, before.rotation_matrix, 1e-9)


def test_a_spice_fit_is_mapped_like_the_fit_whose_wcs_it_got(tmp_path):
    window = sn.open(sn.sample.raster((24, 20, 12), windows=1))[0]
    result, moved = sn.fit(window), sn.fit(window.shifted(30 * u.arcsec, 0 * u.arcsec))
    result.wcs = moved.wcs
    ours, theirs = through("solarnet", result, tmp_path).to_map(), moved.to_map()
    close(ours.data, theirs.data, rtol=1e-6)
    close(ours.reference_coordinate.Tx.arcsec, theirs.reference_coordinate.Tx.arcsec, 1e-9)


def test_a_result_of_bare_arrays_keeps_its_pixel_numbers_when_it_gets_a_parent(tmp_path):
    result = sn.LevelP(sn.LevelP.read(appendix()).components)
    before = sky(result.wcs)
    result.parent = sn.open(made.level2())[0]
    found = through("solarnet", result, tmp_path)
    close(found.residuals().value, noise(), 1e-9)
    close(sky(found.wcs), before)


def test_a_companion_gets_the_assigned_wcs_too(tmp_path):
    result = built(made.level2())
    result.wcs = built(made.level2(CRVAL1=30.0)).wcs
    result.write(tmp_path / "a.fits")
    assert fits.getval(tmp_path / "a.fits", "CRVAL1", "Ne VIII errors") == 30.0


def test_a_wcs_assigned_to_a_result_whose_tables_are_in_another_file(tmp_path):
    saved(level2 := made.level2(), tmp_path, L2)
    result = sn.LevelP.read(saved(external(made.placeholder(level2[0].header)), tmp_path))
    result.wcs = built(steady(CRVAL1=30.0)).wcs
    found = through("solarnet", result, tmp_path)
    close(sky(found.wcs), expected_sky(0 * JITTER, CRVAL1=30.0), 1e-6)


def test_a_wcs_assigned_to_a_result_in_the_idl_layout(tmp_path):
    result = sn.LevelP.read(idl())
    result.wcs = sn.fit(sn.open(made.level2(1, CRVAL1=30.0))[0], [sn.Component.background()]).wcs
    found = through("solarnet", result, tmp_path)
    close(sky(found.wcs)[:, :1], expected_sky(JITTER, CRVAL1=30.0)[:, :1], 1e-6)


def test_a_wcs_that_is_edited_in_place(tmp_path):
    result = built(made.level2())
    result.wcs.insert_transform("world", Shift(5) & Identity(2))
    shift = np.array([5, 0])[:, None, None, None]
    close(sky(through("solarnet", result, tmp_path).wcs), expected_sky(JITTER) + shift, 1e-6)


def test_a_wcs_of_other_axes_is_refused():
    result = built(made.level2())
    result.wcs = result.parent.wcs
    with pytest.raises(sn.SolarnetError, match="no WCS of 3 pixel axes"):
        pickle.dumps(result)


@pytest.mark.parametrize(
    ("way", "origin"), [*((way, "file") for way in WAYS), ("idl", "memory"), ("pickle", "in place")]
)
def test_an_assigned_parent(tmp_path, way, origin):
    result = built(saved(made.level2(), tmp_path, L2))
    other = steady()  # it has no jitter, but the fitted points keep theirs
    other[0].data += 1
    if origin == "in place":
        result.parent.data = other[0].data
    else:
        result.parent = sn.open(saved(other, tmp_path / "b") if origin == "file" else other)[0]
    found = through(way, result, tmp_path)
    close(found.residuals().value, noise() + 1, 1e-9)
    close(sky(found.wcs), expected_sky(JITTER), 1e-6)


def test_the_model_is_evaluated_at_the_wavelengths_of_an_assigned_parent():
    result = built(made.level2())
    result.parent = sn.open(made.level2(CRVAL3=77.05))[0]
    close(result.evaluate().value, model(planes(), made.WAVES + 0.02), 1e-9)


@pytest.mark.parametrize(
    ("hdul", "message"),
    [
        (made.level2(1), "does not suit"),
        (made.level2(BUNIT="mW/m2/sr/nm"), "is in 'mW"),
        (made.level2(CUNIT3="Angstrom"), "is in 'Angstrom'"),
    ],
)
def test_a_parent_of_another_shape_or_unit_is_refused(hdul, message):
    result = built(made.level2())
    result.parent = sn.open(hdul)[0]
    with pytest.raises(sn.SolarnetError, match=message):
        result.residuals()


@pytest.mark.parametrize("way", WAYS)
def test_assigned_names_and_units(tmp_path, way):
    result = built(made.level2())
    line = result.components[0]
    line.name, line.parameters[2].name = "mine", "fwhm"
    line.parameters[2].unit = u.AA
    found = through(way, result, tmp_path)
    assert found.components["mine"].parameters.names[2] == found.header["PNAME1C"] == "fwhm"
    assert found.header["CMPNAM1"] == "mine"
    assert "'mine'" in repr(found)
    narrow = planes()
    narrow[2] /= 10
    close(found.evaluate().value, model(narrow), 1e-9)


def test_a_tie_follows_a_new_name_into_files_and_refits(tmp_path):
    window = sn.open(made.level2())[0]
    weak = sn.Component.line(77.0 * u.nm, "b", tied_to="a", ratio=0.01)
    result = sn.fit(window, [sn.Component.line(77.04 * u.nm, "a"), weak, sn.Component.background()])
    result.components["a"].name, result.components[1].name = "b", "a"
    for found in (through("solarnet", result, tmp_path), sn.fit(window, result)):
        strong, weak = (found.components[name].parameters[0] for name in "ba")
        assert weak.tie.component == "b"
        close(weak.values.value, 0.01 * strong.values.value, rtol=1e-5)


def test_a_new_name_outlasts_the_registration_of_a_type():
    result = sn.LevelP.read(appendix(CMPTYP2="Plateau"))
    result.components[0].name = "mine"
    sn.register_component("Plateau", lambda x, level: level + 0 * x, ["amplitude"])
    assert result.components.names[0] == "mine"
    close(result.evaluate().value, model(planes()), 1e-9)


def test_looking_is_no_edit():
    result = built(made.level2())
    before = pickle.dumps(result.header)
    _ = result.wcs.pipeline, result.parent.data, result.parent.wcs, result.components[0].parameters
    assert pickle.dumps(result.header) == before


def test_export_warns_of_a_result_whose_edits_it_leaves_out(tmp_path):
    file = sn.open(appendix())
    file.results[0].components[0].name = "mine"
    with pytest.warns(sn.SolarnetWarning, match="without its edits"):
        sn.export(file, tmp_path / "a.fits")
