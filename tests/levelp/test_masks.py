"""CONSTEXT, INCLEXT and errors, as images and as pixel lists."""

import numpy as np
import pytest
from levelp import made
from levelp.made import appendix, idl, idl_array, line, planes
from support import close, image, rows

import solarnet_astropy as sn


def pixel_list(name, *pixels, axes=4):
    indices = np.array(pixels, "i4").reshape(-1, axes).T
    return rows(name, **{f"DIMENSION{n}": column for n, column in enumerate(indices, 1)})


def masked(form):
    """At x=4, y=2 the line is left out. The width is frozen along x=1."""
    times = 1 if "idl" in form else 2
    included, frozen = np.ones((2, times, 3, 4), "u1"), np.zeros((4, times, 3, 4), "u1")
    included[0, 0, 1, 3], frozen[2, ..., 0] = 0, 1
    hdus = {
        "image": [image(included, name="I", CTYPE4="COMPONENT"), image(frozen, name="C")],
        "list": [pixel_list("I", (4, 2, 1, 1)), pixel_list("C", (1, 0, 0, 3))],
        "idl image": [
            image(idl_array(included), made.idl_wcs(), "I", CTYPE1="FIT COMPONENT"),
            image(idl_array(frozen), made.idl_wcs(), "C"),
        ],
        "idl list": [pixel_list("I", (1, 4, 2), axes=3), pixel_list("C", (3, 1, 0), axes=3)],
    }[form]
    hdul = (idl if "idl" in form else appendix)(*hdus, INCLEXT="I", CONSTEXT="C")
    return hdul, included, frozen


@pytest.mark.parametrize("layout", [None, "solarnet", "idl"])
@pytest.mark.parametrize("form", ["image", "list", "idl image", "idl list"])
def test_masks_in_every_form_and_after_writing(tmp_path, form, layout):
    hdul, included, frozen = masked(form)
    result = sn.LevelP.read(hdul)
    if layout:
        result.write(tmp_path / "a.fits", layout=layout)
        result = sn.LevelP.read(tmp_path / "a.fits")
    close([c.inclusion_mask for c in result.components], included)
    close([p.constant_mask for c in result.components for p in c.parameters], frozen)
    stored = planes(included.shape[1])
    expected = line(stored) * included[0, :, None] + stored[3, :, None]
    close(result.evaluate().value, expected, rtol=1e-11)


def test_the_nan_parameters_of_a_component_left_out_do_no_harm():
    hdul = masked("list")[0]
    hdul[0].data[:3, 0, 1, 3] = np.nan
    result = sn.LevelP.read(hdul)
    close(result.evaluate().value[0, :, 1, 3], planes()[3, 0, 1, 3])
    assert result.components[0].line_intensity()[0, 1, 3] == 0


def test_free_parameters_are_counted_at_each_point():
    hdul = masked("image")[0]
    result = sn.LevelP.read(hdul)
    residuals, free = made.noise(), np.full((2, 3, 4), 4)
    residuals[0, :, 1, 3] += line(planes())[0, :, 1, 3]
    free[0, 1, 3], free[..., 0] = 1, 3
    close(result.reduced_chi2(), (residuals**2).sum(axis=1) / (24 - free), rtol=1e-9)


def test_empty_lists():
    hdul = appendix(pixel_list("I"), pixel_list("C"), INCLEXT="I", CONSTEXT="C")
    component = sn.LevelP.read(hdul).components[0]
    assert component.inclusion_mask.all()
    assert not component.parameters[0].constant_mask.any()


def test_a_list_with_too_few_columns():
    result = sn.LevelP.read(appendix(pixel_list("I", (1, 1, 1), axes=3), INCLEXT="I"))
    with pytest.raises(sn.SolarnetError, match="expected 4 DIMENSION columns"):
        result.evaluate()


def test_errors_are_those_of_the_stored_values():
    result = sn.LevelP.read(appendix(image(planes() / 10, name="E"), UNCEXT="E"))
    close(result.components[0].parameters[1].error.to_value("km/s"), planes()[1] / 10)


def test_a_list_in_another_file_pins_the_order_of_the_axes(tmp_path):
    made.saved(masked("list")[0], tmp_path, "lists.fits")
    result = sn.LevelP.read(made.saved(appendix(INCLEXT="./lists.fits;I"), tmp_path))
    assert np.argwhere(~result.components[0].inclusion_mask).tolist() == [[0, 1, 3]]
    with pytest.raises(sn.SolarnetError, match=r"INCLEXT: .*use layout='solarnet'"):
        result.write(tmp_path / "a.fits", layout="idl")
