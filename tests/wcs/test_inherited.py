"""Every public name of gwcs.WCS is right on a SolarnetWCS, or refuses by name."""

import copy
import pickle

import astropy.units as u
import gwcs
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling import CompoundModel
from astropy.modeling.bounding_box import CompoundBoundingBox
from astropy.modeling.models import Identity, Multiply, Polynomial1D, Shift
from astropy.wcs import WCS
from support import close, header, scattered, sky, spice_reference, wcslib

import solarnet_astropy as sn
from solarnet_astropy.wcs._edits import PipelineWatch, models_in, settings_of
from solarnet_astropy.wcs._pipeline import OriginalPipeline

EQUATORIAL = ("RA---TAN", "deg", 10, -0.01, 3), ("DEC--TAN", "deg", -20, 0.01, 4)
HEADERS = {
    "solar": header((30, 20), *sky(-10.0, 20.0, step=9.0)),  # wider than 180 arcsec
    "equatorial": header((30, 20), *EQUATORIAL),
    "spectrum": header((9,), ("WAVE", "nm", 70, -0.01, 1)),
}


class Case:
    """A WCS, a pixel, and that pixel's coordinates from WCSLIB."""

    def __init__(self, kind):
        self.kind = kind
        if kind == "raster":
            hdul = sn.sample.raster((5, 6, 7), windows=1)
            self.wcs = sn.SpiceWCS(hdul[0], hdul)
            self.truth = lambda pixels: spice_reference(hdul, pixels)
        else:
            self.wcs = sn.SolarnetWCS(HEADERS[kind])
            self.truth = lambda pixels: wcslib(HEADERS[kind], pixels)
        self.count = self.wcs.pixel_n_dim
        self.pixel = [2.0, 3.0, 4.0, 0.0][: self.count]
        self.world = [float(value) for value in self.truth(self.pixel)]
        self.outside = [99.0, *self.pixel[1:]]
        self.objects = self.wcs.pixel_to_world(*self.pixel)
        self.objects = self.objects if isinstance(self.objects, list) else [self.objects]

    def is_world(self, values):
        close(np.ravel(values), self.world, 1e-7)

    def is_pixel(self, values):
        close(np.ravel(values), self.pixel, 1e-5)

    def shift(self):
        return Shift(1e-3) & Identity(self.count - 1) if self.count > 1 else Shift(1e-3)

    def is_shifted(self):
        world = np.ravel(self.wcs(*self.pixel))
        self.is_world(world - 1e-3 * (np.arange(self.count) == 0))
        self.is_pixel(self.wcs.invert(*world))
        self.is_pixel(self.wcs.backward_transform(*world))


def forwards(c, w):
    c.is_world(w.pixel_to_world_values(*c.pixel))
    c.is_world(w.array_index_to_world_values(*c.pixel[::-1]))
    c.is_world(w.forward_transform(*c.pixel))
    c.is_world(w.get_transform("pixel", "world")(*c.pixel))
    c.is_world(w.transform("pixel", "world", *c.pixel))
    close(w.transform("pixel", "world", *c.outside), w(*c.outside))
    c.is_world(w.transform("undistorted", "world", *np.ravel(w.pipeline[0].transform(*c.pixel))))
    assert str(w.array_index_to_world(*c.pixel[::-1])) == str(w.pixel_to_world(*c.pixel))


def parts(c, w):
    if hasattr(gwcs.WCS, "pipeline_between"):
        c.is_world(w.evaluate(*c.pixel))
        c.is_world(w.pipeline_between("pixel", "world").wcs(*c.pixel))
        assert not w.pipeline_between("world", "undistorted").forward
        assert w.get_frame("world") is w.output_frame


def backwards(c, w):
    for method in (w.invert, w.world_to_pixel_values, w.numerical_inverse, w.backward_transform):
        c.is_pixel(method(*c.world))
    c.is_pixel(w.numerical_inverse(*map(u.Quantity, c.world, w.unit), tolerance=1e-6))
    c.is_pixel(w.get_transform("world", "pixel")(*c.world))
    c.is_pixel(w.transform(w.output_frame, w.input_frame, *c.world))
    c.is_pixel(w.world_to_pixel(*c.objects))
    c.is_pixel(np.ravel(w.world_to_array_index(*c.objects))[::-1])
    c.is_pixel(np.ravel(w.world_to_array_index_values(*c.world))[::-1])


def inside_and_outside(c, w):
    pixels = scattered(w.pixel_shape, 20)
    pixels[0, -1] = 99
    world, inside = c.truth(pixels), np.arange(20) < 19
    assert w.in_image(*world).tolist() == inside.tolist()
    assert w.in_image(*map(u.Quantity, world, w.unit)).tolist() == inside.tolist()
    kept = w.outside_footprint(world)
    close(np.array(kept)[:, :-1], np.array(world)[:, :-1])
    assert np.isnan(kept[0][-1])
    c.is_pixel(w.world_to_pixel(*w.outside_footprint(c.objects)))
    filled = w.out_of_bounds(pixels if c.count > 1 else pixels[0], fill_value=-7)
    close(np.atleast_2d(filled), np.where(pixels == 99, -7, pixels))


def corners(c, w):
    for center, margin in ((False, 0.5), (True, 0)):
        ends = [(-margin, n - 1 + margin) for n in w.pixel_shape]
        expected = np.transpose(c.truth(np.reshape(np.meshgrid(*ends), (c.count, -1))))
        found = w.footprint(center=center)
        close(np.sort(found, axis=0), np.sort(expected, axis=0), 1e-7)
    if c.kind == "raster":
        close(w.footprint(center=True, axis_type="spectral"), np.unique(expected[:, 2]), 1e-9)


def descriptions(c, w):
    plain = gwcs.WCS(copy.deepcopy(w).pipeline)
    for name in (
        "pixel_n_dim", "world_n_dim", "pixel_axis_names", "world_axis_names", "unit",
        "world_axis_physical_types", "world_axis_units", "serialized_classes", "available_frames",
        "pixel_bounds",
    ):  # fmt: skip
        assert getattr(w, name) == getattr(plain, name), name
    assert (w.axis_correlation_matrix == plain.axis_correlation_matrix).all()
    assert set(w.world_axis_object_classes) == {key for key, *_ in w.world_axis_object_components}
    assert w.low_level_wcs is w
    assert w.pixel_bounds == tuple((-0.5, n - 0.5) for n in w.array_shape[::-1])
    close(np.ravel(w.bounding_box.bounding_box()), np.ravel(w.pixel_bounds))
    w.name, w.array_shape = "other", range(1, c.count + 1)
    assert (w.name, w.pixel_shape) == ("other", tuple(range(c.count, 0, -1)))
    with pytest.raises(ValueError, match="does not equal"):
        w.pixel_shape = [1] * 9


def setting(c, w):
    w.set_transform("undistorted", "world", w.pipeline[1].transform | c.shift())
    c.is_shifted()


def inserting(c, w):
    w.insert_transform("world", c.shift())
    c.is_shifted()


def framing(c, w):
    frame = copy.deepcopy(w.output_frame)
    frame.name = "new"
    w.insert_frame("world", c.shift(), frame)
    c.is_shifted()


def fixing(c, w):
    if c.count > 1:
        c.is_world(w.fix_inputs({0: c.pixel[0]})(*c.pixel[1:]))


def compound_boxes(c, w):
    boxes, selector = {(0.0,): ((0, 2),) * (c.count - 1)}, [(w.forward_transform.inputs[-1], True)]
    with pytest.raises(sn.SolarnetError, match="attach_compound_bounding_box"):
        w.attach_compound_bounding_box(boxes, selector)
    if c.kind == "raster":
        w.bounding_box = CompoundBoundingBox.validate(w.pipeline[0].transform, boxes, selector)
        with pytest.raises(sn.SolarnetError, match="compound bounding_box"):
            w(*c.pixel)


def headers(c, w):
    refused = "to_fits_sip" * (c.kind == "spectrum")
    for name in ("to_fits_sip", "to_fits", "to_fits_tab"):
        options = {} if name == "to_fits_sip" else {"sampling": 0.5}
        if name in refused.split():
            with pytest.raises(sn.SolarnetError, match=f"{name} cannot.*to_fits_wcs"):
                getattr(w, name)(**options)
            continue
        made = getattr(w, name)(**options)
        head, tables = (made, []) if name == "to_fits_sip" else made
        tables = [tables] if name == "to_fits_tab" else tables
        hdul = fits.HDUList([fits.PrimaryHDU(), *tables])
        if c.kind in ("solar", "raster") and not tables:
            found = WCS(head, fix=False).pixel_to_world(*c.pixel[:2])
            close([found.Tx.arcsec, found.Ty.arcsec], c.world[:2], 0.25 * 4)
            assert head["CTYPE1"].startswith("HPLN-TAN")
            continue
        close(wcslib(head, c.pixel, hdul), c.world, 1e-5 if c.kind != "solar" else 1e-3)
        if c.kind == "raster":
            place, _, time = sn.SolarnetWCS(head, hdul).pixel_to_world(*c.pixel)
            assert abs(time - c.objects[2]) < 1 * u.ms
            assert place.observer.separation_3d(c.objects[0].observer) < 1 * u.m


CHECKS = {
    forwards: "pixel_to_world pixel_to_world_values array_index_to_world forward_transform "
    "array_index_to_world_values get_transform transform pipeline",
    backwards: "invert world_to_pixel world_to_pixel_values numerical_inverse backward_transform "
    "world_to_array_index world_to_array_index_values input_frame output_frame",
    parts: "evaluate get_frame pipeline_between",
    inside_and_outside: "in_image outside_footprint out_of_bounds",
    corners: "footprint",
    descriptions: "pixel_n_dim world_n_dim pixel_axis_names world_axis_names unit name "
    "world_axis_physical_types world_axis_units serialized_classes available_frames pixel_bounds "
    "axis_correlation_matrix world_axis_object_classes world_axis_object_components "
    "low_level_wcs array_shape pixel_shape bounding_box",
    setting: "set_transform",
    inserting: "insert_transform",
    framing: "insert_frame",
    fixing: "fix_inputs",
    compound_boxes: "attach_compound_bounding_box",
    headers: "to_fits to_fits_sip to_fits_tab",
}


def test_no_name_of_gwcs_is_unchecked():
    public = {name for name in dir(gwcs.WCS) if not name.startswith("_")}
    unchecked = public - set(" ".join(CHECKS.values()).split())
    assert not unchecked, (
        "gwcs has new names: check them here, and mend them in wcs/_gwcs_methods.py"
    )


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("kind", ["raster", *HEADERS])
def test_what_is_inherited(kind, check):
    case = Case(kind)
    check(case, case.wcs)


def test_models_are_built_only_when_they_are_read(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(OriginalPipeline, "build", None)
        wcs = pickle.loads(pickle.dumps(Case("solar").wcs))
        wcs.name, wcs.array_shape, wcs.world_to_pixel(wcs.pixel_to_world(1, 2)), repr(wcs)
    assert (wcs.pixel, wcs.world) == (wcs.input_frame, wcs.output_frame)
    assert wcs.undistorted is wcs.pipeline[1].frame
    assert {type(step) for step in wcs.pipeline} == {gwcs.Step}
    assert not hasattr(wcs, "absent")


def test_a_gwcs_that_hands_out_copies_of_its_steps_gets_its_models_at_once(monkeypatch):
    steps = gwcs.WCS.pipeline.fget
    monkeypatch.setattr(gwcs.WCS, "pipeline", property(lambda wcs: list(steps(wcs))))
    case = Case("solar")
    forwards(case, case.wcs)
    inserting(case, case.wcs)


def test_an_edit_before_any_model_is_read_counts():
    case = Case("spectrum")
    first = copy.deepcopy(case.wcs.input_frame)
    first.name = "binned"
    case.wcs.insert_frame(first, Shift(1), "pixel")
    case.is_world(case.wcs(case.pixel[0] - 1))


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_pickle_keeps_what_was_assigned(is_edited):
    wcs = Case("solar").wcs
    wcs.name, wcs.array_shape, wcs.note, wcs.bounding_box = "new", (4, 3), 7, ((0, 2), (0, 3))
    if is_edited:
        wcs.insert_transform("world", Shift(1) & Shift(2))
    again = pickle.loads(pickle.dumps(wcs))
    assert (again.name, again.array_shape, again.note) == ("new", (4, 3), 7)
    close(again([1, 9], [1, 1]), wcs([1, 9], [1, 1]))
    assert again.pixel_bounds == ((0, 2), (0, 3))


@pytest.mark.parametrize("step", [1, -1])
def test_a_sip_header_follows_a_bent_sky_in_arcsec(step):
    head = header((300, 200), *sky(-10.0, 20.0, step=2.0)[::step], RSUN_REF=7e8)
    bend = sn.Distortion([3e-4] * u.arcsec, coordinate=0, axes=1, powers=[[2]])
    sip = sn.SolarnetWCS(head, distortions=bend).to_fits_sip(max_pix_error=1e-3)
    pixels = scattered((300, 200), 20)
    expected = np.array(wcslib(head, pixels))
    expected[0] += 3e-4 * (pixels[1] + 1) ** 2
    found = WCS(sip, fix=False).pixel_to_world(*pixels)
    close([found.Tx.arcsec, found.Ty.arcsec][::step], expected, 2e-3)
    assert found.rsun == 7e8 * u.m


def test_every_header_keeps_the_reference_system():
    wcs = sn.SolarnetWCS(header((30, 20), *EQUATORIAL, RADESYS="FK4", EQUINOX=1900.0))
    for head in (wcs.to_fits_sip(), wcs.to_fits()[0], wcs.to_fits_tab()[0]):
        assert (head["RADESYS"], head["EQUINOX"]) == ("FK4", 1900)


def test_a_header_with_another_type_or_without_bounds_is_refused():
    with pytest.raises(sn.SolarnetError, match="writes AWAV as"):
        sn.SolarnetWCS(header((9,), ("AWAV", "nm", 70, 0.01, 1))).to_fits_tab()
    with pytest.raises(sn.SolarnetError, match="shape is unknown"):
        sn.SolarnetWCS(header((), *EQUATORIAL)).to_fits_sip()
    boxed = sn.SolarnetWCS(header((), *EQUATORIAL)).to_fits_sip(((0, 9), (0, 9)))
    close(WCS(boxed, fix=False).all_pix2world(2, 3, 0), [10, -20], 1e-5)


@pytest.mark.parametrize("bounded", [True, False])
def test_an_edit_that_changes_nothing_changes_nothing(bounded):
    fast, edited = Case("raster").wcs, Case("raster").wcs
    edited.insert_transform("world", Identity(4))
    pixels = np.random.default_rng(0).choice([-3, -0.5, 0, 0.3, 4.5, 40, np.nan], (4, 500))
    close(*(wcs(*pixels, with_bounding_box=bounded) for wcs in (fast, edited)), 1e-7)
    world = fast(*pixels, with_bounding_box=False)
    close(*(wcs.invert(*world, with_bounding_box=bounded) for wcs in (fast, edited)), 1e-5)


def test_every_setting_of_every_model_is_watched():
    wcs = Case("raster").wcs
    models = [model for step in wcs.pipeline[:-1] for model in models_in(step.transform)]
    kinds = {type(model): model for model in models}
    watched = {name for model in kinds.values() for name in settings_of(model)}
    assert {"lookup_table", "points", "method", "fill_value", "left", "op"} <= watched
    for model in kinds.values():
        for name in settings_of(model):
            before = getattr(model, name)
            setattr(model, name, (0, 2))
            with pytest.raises(sn.SolarnetError, match="edited"):
                _ = wcs.celestial
            setattr(model, name, before)
            if isinstance(before, np.ndarray):
                with pytest.raises(ValueError, match="WRITEABLE"):
                    before.flags.writeable = True
        wcs = wcs if isinstance(model, CompoundModel) else rewatched(wcs)


def rewatched(wcs):
    """A setter may keep a copy of what it is given, so start again from the models as they are."""
    wcs._original.watch = PipelineWatch(wcs.pipeline)
    assert wcs.celestial.pixel_n_dim == 2
    return wcs


def test_an_outdated_inverse_is_not_handed_out():
    case = Case("raster")
    stale = Polynomial1D(1, c0=5, c1=1)
    stale.inverse = Shift(0)
    case.wcs.insert_transform("world", stale & Identity(3))
    case.is_pixel(case.wcs.transform("world", "pixel", *case.wcs(*case.pixel)))
    with pytest.raises(NotImplementedError, match="backward_transform.*edited"):
        _ = case.wcs.backward_transform
    with pytest.raises(NotImplementedError, match="get_transform.*edited"):
        case.wcs.get_transform("world", "undistorted")


def test_models_with_units():
    wcs = Case("spectrum").wcs
    wcs.set_transform("pixel", "undistorted", Multiply(2 * u.AA / u.pix))
    close(wcs(3), 0.6, 1e-12)
    close(wcs.invert(0.6), 3, 1e-6)
