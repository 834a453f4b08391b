"""Our objects in a user's own ASDF tree, and what others see of them."""

import json
import subprocess
import sys
from pathlib import Path

import asdf
import astropy.units as u
import gwcs
import numpy as np
import pytest
import yaml
from astropy.io import fits
from astropy.table import QTable
from support import cells, close, file_of, header, spice_reference, sst_extensions, sst_header

import solarnet_astropy as sn

RESOURCES = Path(sn.__file__).parent / "io" / "resources"
# A reader that has gwcs, asdf-astropy and sunpy, but neither our package nor its entry points.
WITHOUT_US = """
import json, sys, warnings
sys.modules["solarnet_astropy"] = None
import asdf, asdf._entry_points as points, gwcs, numpy as np
found = points.entry_points
points.entry_points = lambda **k: [p for p in found(**k) if "solarnet" not in p.value]
warnings.simplefilter(sys.argv[2])
file = asdf.open(sys.argv[1])
"""


def without_us(path, expression, warnings="error"):
    code = f"{WITHOUT_US}print(json.dumps({expression}, default=lambda v: np.asarray(v).tolist()))"
    done = subprocess.run(
        [sys.executable, "-c", code, path, warnings], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def through_asdf(item, folder):
    asdf.AsdfFile({"deep": [{"item": item}]}).write_to(folder / "tree.asdf")
    with asdf.open(folder / "tree.asdf", lazy_load=False) as file:
        return file["deep"][0]["item"]


@pytest.mark.exhaustive
def test_a_wcs_and_our_units_open_without_us_and_without_a_warning(raster, tmp_path):
    wcs = sn.SpiceWCS(raster[0], raster, variables=["MIRRPOS"])
    plain = sn.SpiceWCS(raster[0], raster)
    table = QTable({"radcal": [2.0] * u.DN / sn.units.spectral_radiance})
    asdf.AsdfFile({"wcs": plain, "more": wcs, "table": table}).write_to(path := tmp_path / "w.asdf")
    assert b"solarnet" not in path.read_bytes()
    pixels = [[0.0, 7.3, 11], [0.0, 4.5, 19], [0.0, 3, 23], [0.0, 0, 0]]
    expected = np.array(spice_reference(raster, np.array(pixels)))
    is_plain, world, back, mirror, frame, factor = without_us(
        path,
        f"""[type(w := file["wcs"]) is gwcs.WCS, w.pixel_to_world_values(*np.array({pixels})),
        w.world_to_pixel_values(*np.array({expected.tolist()})), file["more"](3, 0, 0, 0)[4],
        w.pixel_to_world(1, 1, 1, 0)[0].frame.name,
        file["table"]["radcal"].to_value("DN m2 sr nm / mW")]""",
    )
    assert (is_plain, frame) == (True, "helioprojective")
    close(world, expected, 1e-7)
    close(back, pixels, 1e-4)
    assert mirror == raster["VARIABLE_KEYWORDS"].data["MIRRPOS"].flat[3]
    close(factor, [2e-3], 1e-15)


@pytest.mark.slow
def test_a_result_and_an_export_are_readable_without_us(raster, tmp_path):
    result = sn.fit(sn.open(raster)[0])
    result.write(tmp_path / "fit.asdf")
    sn.export(raster, tmp_path / "all.asdf")
    expected = spice_reference(raster, [3, 4, 5, 0])
    name, values, world, data, world_of_data = without_us(
        tmp_path / "fit.asdf",
        f"""[(p := (r := file["level_p"])["components"][0]["parameters"][1])["name"],
        p["values"], r["wcs"](3, 4, 0),
        (o := (other := asdf.open({str(tmp_path / "all.asdf")!r}))["solarnet"]["observations"][0])
        ["data"], o["wcs"](3, 4, 5, 0)]""",
        "ignore",
    )
    assert name == "velocity"
    close(values, result.components[0].parameters[1].values)
    close(world[:2], expected[:2], 1e-7)
    close(data, raster[0].data)
    close(world_of_data, expected, 1e-7)


def test_only_a_table_of_three_dimensions_needs_our_tag(tmp_path):
    head = sst_header()
    hdul = file_of(None, None, *sst_extensions(head))
    wcs = sn.SolarnetWCS(head, hdul)
    again = through_asdf(wcs, tmp_path)
    assert type(again) is gwcs.WCS
    assert b"lookup_table-1.0.0" in (tmp_path / "tree.asdf").read_bytes()
    close(again(3.2, 4, 5, 1, 2), wcs(3.2, 4, 5, 1, 2), 1e-8)


def test_variable_keywords_and_pixel_lists(raster, tmp_path):
    window = sn.open(raster)[0]
    variables, lists = through_asdf([window.variables, window.pixel_lists], tmp_path)
    assert list(variables) == list(window.variables)
    for name, keyword in window.variables.items():
        assert (variables[name].broadcast() == keyword.broadcast()).all()
        assert variables[name].unit == keyword.unit
        assert variables[name].representative == keyword.representative
    (pixels,) = lists.values()
    assert (pixels.to_mask() == np.isnan(raster[0].data)).all()
    assert pixels.kind == "saturated"


def test_keywords_by_coordinates_arrays_and_broken_ones(tmp_path):
    head = header((2, 4), ("X", "m", 0, 1, 1), ("UTC", "s", 0, 10, 1), VAR_KEYS="V;A,B,C,D")
    timed = {"1CTYP1": "UTC", "1CRVL1": 0, "1CDLT1": 20, "1CRPX1": 1, "DATEREF": head["DATEREF"]}
    columns = {"A": [1.0, 3, 9], "B": [4, 5], "C": [1.0, 2, 3]}
    hdul = file_of(None, None, cells("V", columns, WCSN3="PIXEL-TO-PIXEL", **timed))
    variables = through_asdf(sn.VariableKeywords(head, hdul), tmp_path)
    close(variables["A"].at(0, [0, 1, 3]), [1, 2, 6], 1e-12)
    close(through_asdf(variables["A"], tmp_path).transform(0, 1), 2, 1e-12)
    assert variables["B"].values.tolist() == [4, 5]
    assert variables["C"].values.ravel().tolist() == [1, 2, 3]
    with pytest.raises(sn.SolarnetError, match="divide"):
        variables["C"].at(0, 0)
    assert "D" in variables.errors


def test_components_and_parameters_on_their_own(raster, tmp_path):
    line = sn.fit(sn.open(raster)[0]).components[0]
    fitted, fresh = through_asdf([line, sn.Component.line(1032 * u.AA)], tmp_path)
    assert fitted.name == line.name
    for ours, theirs in zip(fitted.parameters, line.parameters, strict=True):
        for name in ("values", "actual", "error", "minimum", "maximum"):
            np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
    np.testing.assert_array_equal(fitted.line_intensity(), line.line_intensity())
    result = sn.fit(sn.open(raster)[0], [fresh, sn.Component.background()])
    centres = result.components[0].parameters[1].actual.to_value(u.nm)
    close(centres, line.parameters[1].actual.to_value(u.nm), 1e-3)


def test_a_result_in_a_tree_in_another_folder_still_finds_its_data(raster_path):
    result = sn.fit(sn.open(raster_path)[0])
    (folder := raster_path.parent / "elsewhere").mkdir()
    close(through_asdf(result, folder).residuals(), result.residuals())


def test_a_newer_file_asks_for_an_upgrade(raster, tmp_path):
    sn.export(raster, path := tmp_path / "all.asdf")
    path.write_bytes(path.read_bytes().replace(b"tags/file-1.0.0", b"tags/file-1.1.0"))
    for read in (sn.open, sn.LevelP.read):
        with pytest.raises(sn.SolarnetError, match=r"all\.asdf.*upgrade"):
            read(path)


def test_asdf_files_that_are_not_ours_or_not_whole(raster, tmp_path):
    asdf.AsdfFile({"a": np.arange(3)}).write_to(path := tmp_path / "other.asdf")
    with pytest.raises(sn.SolarnetError, match="holds no observation"):
        sn.open(path)
    sn.export(raster, path, overwrite=True)
    content = path.read_bytes()
    for cut in (2000, len(content) - 40000):
        path.write_bytes(content[:cut])
        with pytest.raises(sn.SolarnetError, match=r"other\.asdf.*damaged"):
            sn.open(path)


def test_an_array_in_another_file_is_not_followed(tmp_path):
    head = header((3,), ("WAVE", "nm", 1, 1, 1), OBS_HDU=1)
    file = sn.open(fits.HDUList([fits.PrimaryHDU(np.ones(3), head)]))
    asdf.AsdfFile({"file": file}).write_to(tmp_path / "a.asdf", all_array_storage="external")
    with pytest.raises(sn.SolarnetError, match="other files"):
        sn.open(tmp_path / "a.asdf")


def test_every_tag_has_a_schema_and_a_converter():
    extensions = [e for e in asdf.get_config().extensions if e.package_name == "solarnet_astropy"]
    manifests = [yaml.safe_load(path.read_text()) for path in RESOURCES.glob("manifests/*")]
    tags = [tag for manifest in manifests for tag in manifest["tags"]]
    converted = {tag for e in extensions for converter in e.converters for tag in converter.tags}
    assert {tag["tag_uri"] for tag in tags} == converted
    for tag in tags:
        assert asdf.schema.load_schema(tag["schema_uri"])["id"] == tag["schema_uri"]
