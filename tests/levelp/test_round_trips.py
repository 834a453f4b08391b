"""Nothing is lost between FITS, ASDF and the two layouts."""

import io
import string

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from levelp import made
from support import close, image

import solarnet_astropy as sn

COUNTS = {"Gaussian": 3, "Polynomial": 2, "SSW comp_bgauss": 5, "SSW comp_voigt": 4, "Mg II k": 1}
TEXTS = st.text(string.ascii_letters + string.digits + " '/:;=", min_size=1, max_size=90)
TEXTS = TEXTS.map(str.strip).filter(bool)
NUMBERS = st.floats(-1e30, 1e30)


@st.composite
def results(draw):
    """The components and chi-square of a result, with any bit pattern as values."""
    shape = draw(arrays.array_shapes(max_dims=3, max_side=3))
    bits, dtype = draw(st.sampled_from([("u4", "f4"), ("u8", "f8")]))
    values = arrays.arrays(bits, shape).map(lambda array: array.view(dtype))
    masks, optional = st.none() | arrays.arrays(bool, shape), st.none() | NUMBERS
    parameter = st.builds(
        sn.Parameter, TEXTS, values, initial=optional, minimum=optional, maximum=optional,
        constant=st.booleans(), scale=NUMBERS, offset=NUMBERS, description=TEXTS,
        error=st.none() | values, constant_mask=masks,
    )  # fmt: skip
    components = [
        sn.Component(
            kind,
            [draw(parameter) for _ in range(COUNTS[kind])],
            name=draw(TEXTS),
            multiplicative=draw(st.booleans()),
            included=draw(st.booleans()),
            inclusion_mask=draw(masks),
        )
        for kind in draw(st.lists(st.sampled_from(list(COUNTS)), min_size=1, max_size=2))
    ]
    return components, draw(values)


def as_fits(result, layout="solarnet"):
    file = io.BytesIO()
    result.write(file, layout=layout)
    return file


def bits(values):
    values = np.asarray(values)
    return values.dtype.name, values.shape, values.astype(values.dtype.name).tobytes()


def check_same(result, components, chi2):
    assert bits(result.chi2) == bits(chi2)
    for found, given_ in zip(result.components, components, strict=True):
        for name in ("type", "name", "multiplicative", "included"):
            assert getattr(found, name) == getattr(given_, name)
        assert (
            given_.inclusion_mask is None or (found.inclusion_mask == given_.inclusion_mask).all()
        )
        for p, q in zip(found.parameters, given_.parameters, strict=True):
            for name in ("name", "description", "constant", "scale", "offset"):
                assert getattr(p, name) == getattr(q, name)
            # The appendix says what the planes hold where a component is left out.
            kept = np.ones(chi2.shape, bool) if given_.included else ~np.isnan(q.values.value)
            if given_.inclusion_mask is not None:
                kept &= given_.inclusion_mask
                assert np.isnan(p.values.value[~given_.inclusion_mask]).all()
            assert bits(p.values[kept]) == bits(q.values[kept])
            for name in ("error", "constant_mask", "initial", "minimum", "maximum"):
                if getattr(q, name) is not None:
                    assert bits(getattr(p, name)) == bits(getattr(q, name))


@settings(max_examples=5)
@given(results())
def test_any_result_through_fits_and_asdf(tmp_path_factory, drawn):
    first, path = as_fits(sn.LevelP(*drawn)), tmp_path_factory.mktemp("trip") / "a.asdf"
    sn.LevelP.read(first).write(path)
    result = sn.LevelP.read(path)
    check_same(result, *drawn)
    assert as_fits(result).getvalue() == first.getvalue()


@settings(max_examples=5)
@given(results())
def test_any_result_through_the_idl_layout(drawn):
    result = sn.LevelP.read(as_fits(sn.LevelP(*drawn), "idl"))
    check_same(sn.LevelP.read(as_fits(result)), *drawn)


@pytest.mark.parametrize("layout", ["solarnet", "idl"])
def test_every_card_of_a_foreign_file(tmp_path, layout):
    make, shape = (made.idl, (3, 4, 4)) if layout == "idl" else (made.appendix, (5, 2, 3, 4))
    axes = made.idl_wcs() if layout == "idl" else fits.Header({"CTYPE4": "PARAMETER"})
    frozen = image(np.ones(shape, "u2"), axes, "C")
    hdul = make(frozen, CONSTEXT="C", PUNIT1C="nm", NOTE=("long " * 30 + "text", "and a comment"))
    hdul[0].header.extend([("HISTORY", "one"), ("", ""), ("HIERARCH A B", 1), ("NOVALUE", None)])
    path = made.saved(hdul, tmp_path)
    sn.LevelP.read(path).write(tmp_path / "a.asdf", compression="zlib")
    sn.LevelP.read(tmp_path / "a.asdf").write(tmp_path / "b.fits", layout=layout)
    with fits.open(path) as before, fits.open(tmp_path / "b.fits") as after:
        for old, new in zip(before, after, strict=True):
            assert old.data is new.data is None or bits(old.data) == bits(new.data)
            cards = iter([card.image for card in new.header.cards])
            assert [c.keyword for c in old.header.cards if c.image not in cards] == []


def test_asdf_in_another_folder_still_finds_the_data(tmp_path):
    parent = sn.open(made.saved(made.level2(), tmp_path, made.L2))[0]
    result = sn.LevelP(sn.LevelP.read(made.appendix()).components, parent=parent)
    (tmp_path / "sub").mkdir()
    result.write(tmp_path / "sub" / "a.asdf")
    close(sn.LevelP.read(tmp_path / "sub" / "a.asdf").residuals().value, made.noise(), 1e-10)


def test_several_results_in_an_asdf_tree(tmp_path):
    import asdf

    tree = {"a": sn.LevelP.read(made.appendix()), "b": [sn.LevelP.read(made.idl())]}
    asdf.AsdfFile(tree).write_to(tmp_path / "a.asdf")
    close(sn.LevelP.read(tmp_path / "a.asdf", "Fit").chi2, made.planes()[4])
    close(sn.LevelP.read(tmp_path / "a.asdf", "Ne VIII").chi2, made.planes(1)[4])


def test_the_third_party_file(real, tmp_path):
    with pytest.warns(sn.SolarnetWarning):
        result = sn.LevelP.read(real / "spice" / "spicefit_L3_2025.fits")
    with pytest.warns(sn.SolarnetWarning):
        result.write(tmp_path / "a.asdf")
    assert as_fits(sn.LevelP.read(tmp_path / "a.asdf")).getvalue() == as_fits(result).getvalue()
