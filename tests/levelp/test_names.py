"""No number depends on a part of a name."""

import astropy.units as u
import numpy as np
import pytest
from levelp import made
from levelp.made import appendix, model, planes, stored_in
from support import close

import solarnet_astropy as sn
from solarnet_astropy.cli._main import main


@pytest.mark.parametrize("name", ["subgaussian", "comp_bgauss2", "Gaussian core"])
def test_only_the_width_of_a_built_in_gaussian_becomes_a_fwhm(name):
    sn.register_component(name, lambda x, a, b, c: a + 0 * x, ["amplitude", "position", "width"])
    values = {"peak": 2.0, "centre": 77.04, "width": 0.07}
    own = sn.Component(name, [sn.Parameter(*item) for item in values.items()])
    result = sn.LevelP([own], parent=sn.open(made.level2(1))[0])
    close(np.nanmedian(result.to_map(0, "width").data), 0.07, rtol=1e-6)


@pytest.mark.parametrize("name", ["comp_mine", "SSW mine", "mine"])
def test_a_unit_is_kept_whatever_the_type_is_called(name):
    result = sn.LevelP.read(appendix(CMPTYP2=name, PNAME2A="gap", PUNIT2A="nm"))
    assert result.components[1].parameters[0].unit == u.nm


@pytest.mark.parametrize("name", ["Hitachi 2", "Background, chi2 weighted"])
def test_a_component_is_not_taken_for_chi_square(name):
    result = sn.LevelP.read(appendix(stored=planes()[:4], CMPNAM2=name))
    close(result.evaluate().value, model(planes()), rtol=1e-11)


def test_nor_is_one_that_our_user_called_so():
    line, level = sn.LevelP.read(appendix()).components
    result = sn.LevelP([line, level.replace(name="chi2")], parent=sn.open(made.level2())[0])
    close(result.evaluate().value, model(planes()), rtol=1e-11)


@pytest.mark.parametrize("name", ["Error of fit curve (Chi^2)", "chi2", "Reduced chi-square"])
def test_the_usual_names_of_chi_square_are_known(name):
    with pytest.warns(sn.SolarnetWarning, match="counts chi-square"):
        result = sn.LevelP.read(appendix(ANA_NCMP=3, **made.CHI2 | {"CMPNAM3": name}))
    close(stored_in(result), planes())
    assert len(result.components) == 2


def test_check_does_not_take_a_files_name_for_a_keyword(tmp_path, capsys):
    hdul = made.level2()
    hdul[0].header.update(CWERR1=2.0, CWERR2=20.0)
    hdul[2].data *= 10
    main(["check", str(made.saved(hdul, tmp_path, "DW1.fits"))])
    assert "CWERR" not in capsys.readouterr().out
