"""The layouts in which results come."""

import gzip
import io
import pickle
import re

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from levelp import made
from levelp.made import RADIANCE, appendix, idl, model, planes, saved, stored_in
from support import close, file_of, image, wcslib

import solarnet_astropy as sn


def test_the_example_of_the_appendix():
    result = sn.LevelP.read(appendix())
    assert (result.name, result.shape, result.status) == ("Fit", (2, 3, 4), None)
    assert result.components.names == ("Ne VIII 770", "Background")
    close(stored_in(result), planes())
    close(result.evaluate().to_value(RADIANCE), model(planes()), rtol=1e-11)
    close(result.residuals().to_value(RADIANCE), made.noise(), 1e-10)
    assert (
        repr(result) == "<LevelP 'Fit': shape (2, 3, 4), components ['Ne VIII 770', 'Background']>"
    )


def test_every_keyword_of_a_component():
    line, background = sn.LevelP.read(appendix(PCONS2A=1, CMPINC2=0, CMPMUL2="1")).components
    assert (line.type, line.description, line.label) == ("Gaussian", "A line;bright", "g")
    assert (line.multiplicative, line.included, line.inclusion_mask) == (False, True, None)
    assert (background.multiplicative, background.included) == (True, False)
    assert background.parameters["c0"].constant
    intensity, velocity, width = line.parameters
    assert line.parameters["Velocity"] is velocity
    assert (intensity.description, intensity.minimum) == ("Window: 1", 0 * RADIANCE)
    assert (intensity.maximum, intensity.initial, intensity.error) == (None, None, None)
    assert (velocity.constant, velocity.constant_mask) == (False, None)
    limits = u.Quantity([velocity.minimum, velocity.initial, velocity.maximum])
    close(limits.to_value("km/s"), [-80, 5, 90])
    close(velocity.values.to_value("km/s"), planes()[1])
    close(velocity.actual.to_value(u.nm), 77.04 * (1 + planes()[1] / 3e5), rtol=1e-15)
    close(width.actual.to_value(u.nm), 0.4246609 * planes()[2])
    assert repr(line) == "<Component 'Ne VIII 770': Gaussian(intensity, velocity, width)>"
    assert repr(width) == "<Parameter 'width' (2, 3, 4) nm>"


@pytest.mark.parametrize("axis", range(4))
def test_the_header_says_which_axis_has_the_parameters(axis):
    stored = np.random.default_rng(0).random((5, 5, 5, 5))
    head = fits.Header(made.COMPONENTS | {f"CTYPE{axis + 1}": "parameter"})
    result = sn.LevelP.read(file_of(np.moveaxis(stored, 0, 3 - axis), head))
    close(stored_in(result), stored)


def test_the_idl_layout():
    result = sn.LevelP.read(idl())
    assert (result.shape, len(result.components)) == ((1, 3, 4), 2)
    close(stored_in(result), planes(1))
    close(result.components[0].parameters["width"].values.to_value(u.nm), planes(1)[2])
    close(result.evaluate().to_value(RADIANCE), model(planes(1)), rtol=1e-11)


@pytest.mark.parametrize("name", ["20231006_V13", "20250208_V01"])
def test_a_file_made_to_an_official_header(real, tmp_path, name):
    cards = (real / "spice" / f"L3_official_{name}_PARTIAL.hdr").read_text().splitlines()
    official = fits.Header.fromstring("".join(card.ljust(80) for card in cards))
    count, nx, ny = (official[f"NAXIS{n}"] for n in (1, 2, 3))
    lines = count // 3
    official["ANA_NCMP"] = lines + 1
    for key, value in (made.COMPONENTS | made.CHI2 | {"PUNIT1C": "km/s"}).items():
        if match := re.fullmatch(r"(\D+)(\d)([A-C]?)", key):
            for n in range(1, lines + 1) if match[2] == "1" else [lines + int(match[2]) - 1]:
                official[f"{match[1]}{n}{match[3]}"] = value
    official.extend(made.idl_wcs(), unique=True)
    point = planes()[:, 0, 0, 0]
    cube = np.ones((ny, nx, 1)) * np.r_[np.tile(point[:3], lines), point[3:]]
    cube[7, 5, 0] += 1
    window = official["DATAEXT"].partition(";")[2]
    stand_in = made.placeholder(made.data_header(EXTNAME=window), 1)
    stand_in.header.update(XNAXIS1=nx, XNAXIS2=ny, XNAXIS3=6)
    result = sn.LevelP.read(saved(file_of(cube, official, stand_in), tmp_path), window)
    assert (result.shape, len(result.components)) == ((1, ny, nx), lines + 1)
    close(result.chi2, point[4])
    profile = made.line(planes())[0, :6, 0, 0]
    expected = lines * profile + point[3] + profile / point[0]
    close(result.evaluate()[0, :, 7, 5].to_value(RADIANCE), expected, rtol=1e-11)
    close(result.wcs(5, 7, 0), np.delete(wcslib(made.data_header(), (5, 7, 0, 0)), 2), 1e-8)
    cause = r"SIGMADAT.*\)" if "SIGMADAT" in official else "solo_L2_spice.* was not found"
    with pytest.raises(sn.SolarnetError, match=f"(?s){cause}"):
        result.sigma()


def test_a_third_party_file_with_real_spectra(real):
    path = real / "spice" / "spicefit_L3_2025.fits"
    with pytest.warns(sn.SolarnetWarning, match="FITCMP.*ANA_NCMP is 2.*CMP_NP1 is 3") as caught:
        result = sn.LevelP.read(path)
    assert len(caught) == 1
    stored, errors, data = (fits.getdata(path, n) for n in range(3))
    close(stored_in(result), stored)
    close(result.components[0].parameters["Position"].error.to_value(u.nm), errors[1])
    close(result.components[1].parameters[0].values.to_value(RADIANCE), stored[3])
    x = 77.0123302 + 0.0097517 * (np.arange(50)[:, None, None] - 24.5)
    peak, centre, width, level = stored[:4]
    expected = peak * np.exp(-(((x - centre) / (0.424661 * width)) ** 2) / 2) + level
    close(result.residuals().to_value(RADIANCE), data - expected[None], 1e-9)
    with pytest.warns(sn.SolarnetWarning) as caught:
        world = result.wcs(2, 100, 0)
    assert any("PC2_1 is missing" in str(item.message) for item in caught)
    close(world[1], -84.7502333086 + 1.098 * (0.132605850749 - 315.5 * 0.999337289268), 0.01)


def test_the_same_faults_in_a_simulated_file():
    hdul = appendix(CTYPE4="FITCMP", ANA_NCMP=3, CMP_NP1=7, PUNIT2A="nm", PC2_1=None, **made.CHI2)
    with pytest.warns(sn.SolarnetWarning, match="FITCMP.*ANA_NCMP is 2.*CMP_NP1 is 3, not 7"):
        result = sn.LevelP.read(hdul)
    close(result.components[1].parameters[0].values.to_value(RADIANCE), planes()[3])
    with pytest.warns(sn.SolarnetWarning, match="PC2_1 is missing"):
        close(result.wcs(3, 2, 1), np.delete(wcslib(made.data_header(), (3, 2, 0, 1)), 2), 1e-8)


OLDEST = {"CMP_NP": "PARCNT", "PNAME": "PRNAM", "PDESC": "PRDES", "PINIT": "PRINI"}
OLDEST |= {"PMAX": "PRMAX", "PMIN": "PRMIN", "PTRA": "PRTRA", "PTRB": "PRTRB"}


@pytest.mark.parametrize("oldest", [True, False])
def test_older_keyword_names(oldest):
    hdul = idl(CMPTYP1="comp_gauss", CMPTYP2="comp_poly", PUNIT1A=None, PUNIT1B=None)
    head = made.edited(hdul[0].header, {"PUNIT1C": None, "PUNIT2A": None})
    for card in list(head.cards):
        if match := re.fullmatch(r"(CMP\D+|P[A-Z]{3,4})(\d)([A-C]?)", card.rawkeyword):
            stem, n = match[1], int(match[2])
            old = f"{OLDEST.get(stem, stem)}{n - 1:02}" if oldest else f"{stem}{n}"
            old = old if oldest else old.replace("PTR", "PTRN")
            del head[card.keyword]
            head[old + match[3]] = card.rawvalue
    if oldest:
        head.rename_keyword("ANA_NCMP", "COMPCNT")
    result = sn.LevelP.read(hdul)
    assert [c.type for c in result.components] == ["Gaussian", "Polynomial"]
    parameters = result.components[0].parameters
    assert [p.unit for p in parameters] == [RADIANCE, u.km / u.s, u.nm]
    assert parameters["velocity"].maximum == 90 * u.km / u.s
    close(result.evaluate().value, model(planes(1)), rtol=1e-11)


def test_a_number_that_stands_for_a_missing_fit():
    stored = planes()
    stored[:, 0, 0, 0] = stored[1, 1, 1, 1] = -100
    result = sn.LevelP.read(appendix(stored=stored.copy(), ANA_MISS=-100))
    stored[:, 0, 0, 0] = np.nan
    close(stored_in(result), stored)
    close(result.evaluate().value, model(stored), rtol=1e-11)


def test_no_chi_square_plane():
    result = sn.LevelP.read(appendix(stored=planes()[:4]))
    assert result.chi2 is None
    close(result.evaluate().value, model(planes()), rtol=1e-11)


def test_several_results():
    hdul = idl()
    hdul.append(image(2 * hdul[0].data, hdul[0].header, "O VI results", RESEXT="O VI results"))
    for key in (2, "o vi", "O VI results", ("O VI results", 1)):
        close(sn.LevelP.read(hdul, key).chi2, 2 * planes(1)[4])
    close(sn.LevelP.read(hdul, "Ne VIII").chi2, planes(1)[4])
    with pytest.raises(sn.SolarnetError, match=r"more than one.*Ne VIII results.*O VI results"):
        sn.LevelP.read(hdul)
    with pytest.raises(sn.SolarnetError, match=r"not a result.*O VI results"):
        sn.LevelP.read(hdul, 1)


def test_masks_with_every_keyword_are_not_results():
    hdul = appendix(CONSTEXT="Frozen", RESEXT=None)
    hdul.insert(1, image(np.ones((4, 2, 3, 4), "u1"), hdul[0].header, "Frozen"))
    assert sn.LevelP.read(hdul).name == "Fit"


def test_data_are_found_by_the_name_of_the_results():
    result = sn.LevelP.read(appendix(EXTNAME="Ne VIII results", RESEXT="", DATAEXT=""))
    close(result.residuals().value, made.noise(), 1e-10)


def test_a_nameless_result_among_nameless_hdus():
    hdul = appendix(image(None), image(None), EXTNAME=None, RESEXT=None, DATAEXT=None)
    close(stored_in(sn.LevelP.read(hdul)), planes())


def test_keywords_inherited_from_an_empty_primary_hdu():
    main, data = appendix(**dict.fromkeys(made.COMPONENTS))
    hdul = file_of(None, fits.Header(made.COMPONENTS), image(main.data, main.header, INHERIT=True))
    hdul.append(image(data.data, data.header, INHERIT=True))
    result = sn.LevelP.read(hdul)
    close(result.residuals().value, made.noise(), 1e-10)
    assert "XDIMEN1" not in result.parent.header


def test_an_unlabelled_parameter_axis_of_the_only_fitting_length():
    with pytest.warns(sn.SolarnetWarning, match="axis 4 has no CTYPE"):
        close(stored_in(sn.LevelP.read(appendix(CTYPE4=None))), planes())


def untidy(form, folder):
    hdul = appendix()
    if form == "text":
        hdul = appendix(ANA_NCMP="2", CMP_NP1=3.0, XDIMEN1="3", PTRB1B="7.704D1", PMAX1A="Inf")
        hdul[0].header.update(CMPTYP1=" GAUSSIAN", DATAEXT="ne viii", PUNIT1B="km s-1")
    elif form == "tiles":
        options = {"compression_type": "GZIP_1", "quantize_level": 0}
        tiles = [
            fits.CompImageHDU(hdu.data, image(None, hdu.header).header, **options) for hdu in hdul
        ]
        hdul = [fits.PrimaryHDU(), *tiles[::-1]]
    path = saved(hdul, folder / "a b é")
    content = path.read_bytes()
    if form == "gzip":
        path.write_bytes(gzip.compress(content))
    elif form == "bytes":
        path.write_bytes(content.replace(b"number of array", b"n\xfcmber of array"))
    return io.BytesIO(content) if form == "object" else path


@pytest.mark.parametrize("form", ["text", "tiles", "gzip", "bytes", "object"])
def test_untidy_files_give_the_same_answer(tmp_path, form):
    result = sn.LevelP.read(untidy(form, tmp_path))
    result.write(tmp_path / "again.fits")
    for item in (result, sn.LevelP.read(tmp_path / "again.fits")):
        close(item.residuals().to_value(RADIANCE), made.noise(), 1e-10)


def test_a_result_outlives_its_file_and_can_be_pickled(tmp_path):
    path = saved(appendix(), tmp_path)
    with fits.open(path) as hdul:
        result = sn.LevelP.read(hdul)
    path.unlink()
    close(pickle.loads(pickle.dumps(result)).residuals().value, made.noise(), 1e-10)


def test_the_callers_hdus_are_left_alone():
    hdul = idl()
    before = [hdu.header.tostring() for hdu in hdul]
    result = sn.LevelP.read(hdul)
    result.write(io.BytesIO())
    result.chi2[:] = 0
    assert [hdu.header.tostring() for hdu in hdul] == before
    close(hdul[0].data[..., 4], planes(1)[4, 0])
