"""What a fit adds to the appendix must survive every way of storing a result."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from levelp import made
from support import close

import solarnet_astropy as sn

SPLIT = ("UNCEXT", "CONSTEXT", "INCLEXT", "CSTATEXT", "AERREXT")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    path = tmp_path_factory.mktemp("extras") / "level2.fits"
    sn.sample.raster((24, 12, 4), windows=1).writeto(path)
    first = sn.Component.line(103.19 * u.nm, "A")
    tied = sn.Component.line(103.26 * u.nm, "B", tied_to="A", ratio=0.01)
    loose = sn.Parameter(
        "c0",
        prior=(0.01, 5),
        follows=sn.Tie("A", "intensity", 0.02, 0.1),
        adaptive=True,
        constant_mask=np.arange(4) == 2,
        initial=0.05,
    )
    level = sn.Component("Polynomial", [loose], name="C")
    return sn.fit(sn.open(path)[0], [first, tied.replace(inclusion_mask=np.arange(4) > 0), level])


def check_same(found, expected):
    close(found.status, expected.status)
    close(found.reduced_chi2(), expected.reduced_chi2())
    assert found.header["SIGMAAT"] == "MODEL"
    assert found.components["B"].parameters[0].tie == sn.Tie("A", "intensity", 0.01)
    assert found.components["C"].parameters[0].follows == sn.Tie("A", "intensity", 0.02, 0.1)
    for one, other in zip(found.components, expected.components, strict=True):
        close([one.status, one.inclusion_mask], [other.status, other.inclusion_mask])
        if one.type == "Gaussian":
            assert np.nanmax(one.line_intensity_error()) > 0
            close(one.line_intensity_error(), other.line_intensity_error())
        for p, q in zip(one.parameters, other.parameters, strict=True):
            assert (p.tie, p.follows, p.prior, p.adaptive) == (
                q.tie,
                q.follows,
                q.prior,
                q.adaptive,
            )
            for name in ("values", "error", "constant_mask"):
                close(getattr(p, name), getattr(q, name))


@pytest.mark.parametrize("layout", ["solarnet", "idl"])
def test_both_layouts_and_an_export_and_back(fitted, tmp_path, layout):
    fitted.write(tmp_path / "a.fits", layout=layout)
    sn.export(tmp_path / "a.fits", tmp_path / "b.asdf")
    sn.export(tmp_path / "b.asdf", tmp_path / "c.fits", windows=fitted.name)
    sn.LevelP.read(tmp_path / "c.fits").write(tmp_path / "d.asdf")
    check_same(pickle.loads(pickle.dumps(sn.LevelP.read(tmp_path / "d.asdf"))), fitted)


@pytest.mark.parametrize(
    ("layout", "companions"),
    [("idl", "split"), ("solarnet", "unnumbered"), ("solarnet", "whole"), ("idl", "last file")],
)
def test_one_file_for_each_component(fitted, tmp_path, layout, companions):
    fitted.write(tmp_path / "a.fits", layout=layout)
    number, paths = 1 if layout == "idl" else 4, []

    def cut(hdu, start, stop, numbered=True):
        hdu.data = hdu.data[..., start:stop] if layout == "idl" else hdu.data[start:stop]
        hdu.header.update({f"CRPIX{number}": 1 - start * numbered, "METADIM": number})

    for n, (start, stop) in enumerate([(0, 3), (3, 6), (6, 8)]):
        with fits.open(tmp_path / "a.fits") as hdul:
            head = hdul[0].header
            cut(hdul[0], start, stop)
            for key in SPLIT * (companions in ("split", "unnumbered")):
                ends = (start, stop) if key in SPLIT[:2] else (n, n + 1)
                cut(hdul[head[key]], *ends, companions == "split")
            for key in (*SPLIT, "STATEXT") * (companions == "last file" and n < 2):
                del hdul[head[key]]
            paths.append(tmp_path / f"part{n}.fits")
            hdul.writeto(paths[-1])
    check_same(sn.LevelP.read(paths[::-1]), fitted)
    with pytest.warns(sn.SolarnetWarning, match="are in other files"):
        alone = sn.LevelP.read(paths[2])
    close(alone.components["C"].parameters[0].error, fitted.components["C"].parameters[0].error)
    if companions == "split":
        assert np.isnan(alone.components["A"].parameters[0].error).all()
        assert (alone.components["A"].status == sn.FitStatus.FAILED).all()


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["solarnet", "idl"])
def test_one_file_for_each_stretch_of_the_raster(fitted, tmp_path, layout):
    """Each part refers to a Level 2 file of its own."""
    number = 2 if layout == "idl" else 1
    for n, cut in enumerate((slice(0, 2), slice(2, 4))):
        data = tmp_path / f"solo_L2_spice-n-ras_20220317T000000_V01_1-00{n}.fits"
        fitted.parent[..., cut].write(data)
        parent = sn.open(data)[0]
        components = [
            c.replace(inclusion_mask=c.inclusion_mask[..., cut]) for c in fitted.components
        ]
        components = [
            c.replace(
                parameters=[
                    p.replace(
                        values=p.values[..., cut],
                        error=None,
                        constant_mask=p.constant_mask[..., cut],
                    )
                    for p in c.parameters
                ]
            )
            for c in components
        ]
        sn.fit(parent, components).detrend().write(tmp_path / f"part{n}.fits", layout=layout)
        fits.setval(tmp_path / f"part{n}.fits", "METADIM", value=number)
    paths = sorted(tmp_path.glob("part?.fits"))
    each, whole = [sn.LevelP.read(path) for path in paths], sn.LevelP.read(paths)
    whole.write(tmp_path / "whole.fits", layout=layout)
    whole = sn.LevelP.read(tmp_path / "whole.fits")
    for get in (
        lambda result: result.status,
        lambda result: result.reduced_chi2(),
        lambda result: result.components["A"].status,
        lambda result: result.components["A"].line_intensity_error().value,
        lambda result: result.components["B"].inclusion_mask,
        lambda result: result.components["C"].parameters[0].error.value,
    ):
        close(get(whole), np.concatenate(list(map(get, each)), -1), rtol=1e-6)
    for name in (whole.header["ACOREXT"], whole.header["TRNDEXT"]):
        parts = [fits.getdata(path, name) for path in paths]
        close(fits.getdata(tmp_path / "whole.fits", name), np.concatenate(parts, -1))
    assert whole.components["B"].parameters[0].tie == sn.Tie("A", "intensity", 0.01)
    for data in tmp_path.glob("solo*"):
        data.unlink()
    whole, pixels = sn.LevelP.read(paths), np.indices(fitted.shape[::-1])
    close(whole.wcs(*pixels), fitted.wcs(*pixels), 1e-8)
    assert whole.evaluate().shape == fitted.parent.shape


@pytest.mark.filterwarnings("ignore:.*give a trend only to")
def test_a_changed_result_is_ours_and_all_its_hdus_say_the_same(tmp_path):
    theirs = {"CREATOR": "IDL", "ORIGIN": "Oslo"}
    hdul = made.appendix(made.image(np.zeros((2, 3, 4), "u1")), STATEXT="S", **theirs)
    hdul[1].header.update(theirs)
    hdul[2].header.update(made.COMPONENTS, EXTNAME="S", RESEXT="Fit", OBS_HDU=2)
    sn.LevelP.read(hdul).with_rest_wavelength(77.05 * u.nm).detrend().write(tmp_path / "a.fits")
    for head in (
        sn.LevelP.read(tmp_path / "a.fits").header,
        fits.getheader(tmp_path / "a.fits", "S"),
    ):
        assert (head["PTRB1B"], head["TRNDEXT"]) == (77.05, "Fit trend")
        assert (head["VERS_SW"], head.get("ORIGIN")) == (sn.__version__, None)


def test_a_file_for_idl_may_be_replaced_by_its_own_result(fitted, tmp_path):
    fitted.write(path := tmp_path / "a.fits", layout="idl")
    sn.LevelP.read(path).write(path, overwrite=True)
    check_same(sn.LevelP.read(path), fitted)


@pytest.mark.parametrize("name", ["a.fits", "a.asdf"])
def test_what_is_assigned_to_a_parameter_is_written(tmp_path, name):
    cards = {"PTIE2A": "1A", "PTIEA2A": 0.1, "PTIE1C": "1B"}
    result = sn.LevelP.read(made.appendix(**cards))
    (peak, _, width), (level,) = (component.parameters for component in result.components)
    peak.name, peak.description, width.tie = "peak", "", None
    level.tie = sn.Tie(0, 0)
    pickle.loads(pickle.dumps(result)).write(tmp_path / name)
    (peak, _, width), (level,) = (c.parameters for c in sn.LevelP.read(tmp_path / name).components)
    assert (peak.name, peak.description, width.tie) == ("peak", "", None)
    assert level.tie == sn.Tie("Ne VIII 770", "peak")
