"""Sections 2 and 3 of the specification: finding, reading and writing tables."""

import gzip
import io

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from region.reference import (
    EXAMPLE,
    TAN,
    circle,
    file_with,
    hdu_of,
    inside,
    labels,
    points,
    same,
    table_of,
)
from support import verify_fits

import solarnet_astropy as sn
from solarnet_astropy import Region

FORMAT = "solarnet-region"


def radius(source, **options):
    return Region.read(source, **options).bounding_box[1]


def test_the_table_is_found_by_class_then_name_then_columns():
    hdus = [
        hdu_of([circle(0, 0, 1)], None, HDUCLAS1="EVENTS"),
        hdu_of([circle(0, 0, 2)], "region"),
        hdu_of([circle(0, 0, 3)], "SRCREG", HDUCLAS1="Region "),
    ]
    assert [radius(file_with(*hdus[:count])) for count in (1, 2, 3)] == [1, 2, 3]


def test_several_tables_need_a_choice():
    names = ("SRCREG", "BKGREG")
    hdul = file_with(
        *(hdu_of([circle(0, 0, n)], s, HDUCLAS1="REGION") for n, s in enumerate(names))
    )
    with pytest.raises(sn.SolarnetError, match=r"SRCREG.*BKGREG"):
        Region.read(hdul)
    assert [radius(hdul, hdu=key) for key in ("bkgreg", 1, ("BKGREG", 1))] == [1, 0, 1]


def test_files_without_a_region():
    hdul = file_with(fits.table_to_hdu(Table({"A": [1], "B": [2]})))
    for hdu, message in ((None, "REGION table"), (0, "no table"), (1, r"HDU 1.*MFORM1.*'A', 'B'")):
        with pytest.raises(sn.SolarnetError, match=message):
            Table.read(hdul, format=FORMAT, hdu=hdu)


@pytest.mark.parametrize(
    ("mform", "names"),
    [("X, Y", "XY"), ("x,y", "XY"), ("CHIPX,CHIPY", ("chipx", "chipy")), ("Y,X", "YX"), ("", "xy")],
)
def test_mform1_names_the_coordinates(mform, names):
    table = Table({names[1]: [7], "Shape": ["CIRCLE  "], "r": [1], names[0]: [3]})
    table.meta["MFORM1"] = mform
    assert Region.read(file_with(fits.table_to_hdu(table))).bounding_box == (2, 4, 6, 8)


def varying(name, code, *cells):
    array = np.empty(len(cells), object)
    array[:] = [np.array(cell, {"D": float, "I": np.int16}[code]) for cell in cells]
    return fits.Column(name, f"P{code}()", unit="pixel" * (code == "D"), array=array)


@pytest.fixture
def variable_length(tmp_path):
    columns = [
        fits.Column("SHAPE", "16A", array=["circle", "polygon"]),
        varying("X", "D", [0], [5, 9, 5]),
        varying("Y", "D", [0], [0, 0, 4]),
        varying("R", "D", [2], []),
        varying("ROTANG", "D", [], []),
        varying("COMPONENT", "I", [], [2]),
    ]
    file_with(fits.BinTableHDU.from_columns(columns)).writeto(tmp_path / "varying.fits")
    return tmp_path / "varying.fits"


@pytest.mark.parametrize("kind", [Table, QTable])
def test_variable_length_cells(variable_length, tmp_path, kind):
    kind.read(variable_length, format=FORMAT).write(tmp_path / "again.fits", format=FORMAT)
    for path in (variable_length, tmp_path / "again.fits"):
        assert Region.read(path).labels([1, 3, 6], 1).tolist() == [1, 0, 2]
    verify_fits(tmp_path / "again.fits")


def test_padding_has_a_limit():
    cells = np.array([np.zeros(10_000), *[np.zeros(1)] * 10_000], object)
    with pytest.raises(sn.SolarnetError, match="beyond the limit"):
        Region(Table({"X": cells, "Y": cells}))


def test_null_integers_end_a_polygon():
    columns = [fits.Column("SHAPE", "8A", array=["polygon"])]
    columns += [fits.Column("X", "4I", null=-99, array=[[1, 5, 1, -99]])]
    columns += [fits.Column("Y", "4I", null=-99, array=[[1, 1, 5, -99]])]
    assert Region.read(file_with(fits.BinTableHDU.from_columns(columns))).area == 8


def test_numbers_as_text_in_an_ascii_table():
    cells = {"SHAPE": "circle", "X": " 3.0", "Y": "7", "R": "1E0", "COMPONENT": "4.0"}
    columns = [fits.Column(name, "A8", array=[text]) for name, text in cells.items()]
    region = Region.read(file_with(fits.TableHDU.from_columns(columns)))
    assert region.labels([3.9, 4.1], 7).tolist() == [4, 0]


@pytest.mark.parametrize(
    ("unit", "value"),
    [
        *((unit, 90) for unit in ("pixel", "degree", "DEG", "Degrees", "")),
        *((unit, np.pi / 2) for unit in ("rad", "RAD", "radians")),
    ],
)
def test_units_of_rotang(unit, value):
    hdul = file_with(hdu_of([("rotbox", [0], [0], [8, 2], [value])], TUNIT5=unit))
    assert Region.read(hdul).bounding_box == pytest.approx((-1, 1, -4, 4))


@pytest.mark.parametrize(("own", "other", "factor"), [("arcmin", "arcsec", 60), ("cm", "mm", 10)])
def test_each_column_has_its_own_unit(own, other, factor):
    hdu = hdu_of([circle(1, 2 * factor, 3 * factor)], TUNIT2=own, TUNIT3=other, TUNIT4=other)
    region = Region.read(file_with(hdu))
    assert region.bounding_box == (~~region).bounding_box == pytest.approx((-2, 4, -1, 5))


@pytest.mark.parametrize(("x", "r"), [("pixel", "arcsec"), ("deg", "pixel")])
def test_angles_and_pixels_do_not_mix(x, r):
    with pytest.raises(sn.SolarnetError, match="'REGION', R: it is in"):
        Region.read(file_with(hdu_of([circle(1, 2, 3)], TUNIT2=x, TUNIT4=r)))


def as_bytes(hdul):
    buffer = io.BytesIO()
    hdul.writeto(buffer)
    return buffer.getvalue()


def test_untidy_files_give_the_clean_answer(tmp_path):
    data = as_bytes(file_with(fits.ImageHDU(), hdu_of(EXAMPLE, OBSERVER=("me", "by Andre"))))
    (tmp_path / "la région.fits.gz").write_bytes(gzip.compress(data))
    x, y = points(300, 210) + 256
    for source in (
        tmp_path / "la région.fits.gz",
        io.BytesIO(data),
        io.BytesIO(data.replace(b"Andre", b"Andr\xe9")),
        io.BytesIO(data.replace(b"Circle\0\0\0\0\0\0", b"Circle\0junk\0")),
    ):
        same(Region.read(source).labels(x, y), labels(EXAMPLE, x, y))


@pytest.mark.parametrize("length", [0, 100, 3000, 5800])
@pytest.mark.filterwarnings("ignore:.*truncated or damaged")
def test_a_truncated_file_is_an_error(length):
    with pytest.raises(sn.SolarnetError):
        Region.read(io.BytesIO(as_bytes(file_with(hdu_of(EXAMPLE)))[:length]))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("blob", [0], [0], [1], [], 2), "unknown SHAPE 'blob'"),
        (("ellipse", [0], [0], [1], [0], 2), "ellipse needs 2 finite values in R"),
        (("annulus", [0], [0], [1, np.nan], [], 2), "annulus needs 2 finite values in R"),
        (("rotbox", [0], [0], [1, 2], [], 2), "rotbox needs 1 finite value in ROTANG"),
        (("sector", [0], [0], [], [10], 2), "sector needs 2 finite values in ROTANG"),
        (("rectangle", [0], [0], [], [], 2), "rectangle needs 2 finite values in X"),
        (("polygon", [0, 1, 1], [0, np.inf, 1], [], [], 2), "polygon needs 3 finite values in Y"),
        (circle(0, 0, -1, 2), "circle has a negative R"),
        (("pie", [0], [0], [0, -1], [0, 90], 2), "pie has a negative R"),
        (("annulus", [0], [0], [2, 1], [], 2), "annulus has an inner R beyond"),
        (
            ("elliptannulus", [0], [0], [9, 6, 4, 2], [0, 0], 2),
            "elliptannulus has an inner R beyond",
        ),
        (circle(0, 0, 1, 1.5), "COMPONENT is 1.5"),
    ],
)
def test_a_bad_row_is_named(row, message, tmp_path):
    rows = [circle(0, 0, 1, 1), row]
    with pytest.raises(sn.SolarnetError, match=f"HDU 1 'REGION', row 2: {message}"):
        Region.read(file_with(hdu_of(rows)))
    with pytest.raises(sn.SolarnetError, match=f"row 2: {message}"):
        table_of(rows).write(tmp_path / "bad.fits", format=FORMAT)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"SHAPE": ["circle"]}, "row 1: circle needs 1 finite value in R"),
        ({"SHAPE": ["box"], "R": ["big"]}, "R: the column must hold numbers"),
        ({"R": np.array(["big"], object)}, "R: the column must hold numbers"),
        ({"COMPONENT": np.array([0.5], object)}, "row 1: COMPONENT is 0.5"),
        ({"SHAPE": [["box", "box"]]}, "SHAPE: the column must hold one name"),
    ],
)
def test_bad_columns(columns, message):
    with pytest.raises(sn.SolarnetError, match=message):
        Region(Table({"X": [1], "Y": [1]} | columns))


@pytest.fixture
def example():
    table = table_of(EXAMPLE, unit="pix", **TAN, TCROT=(None, 30.0))
    table["SOURCE"], table["GRATING"] = [1, 1, 2, 2], ["HETG", "HETG", "NONE", "NONE"]
    table["FLUX"] = [1, 2, 3, 4] * u.Jy
    table.meta.update(RADECSYS="ICRS", OBJECT="M 1")
    return table


def test_rows_are_selected_by_indexing(example):
    x, y = points(1000, 210) + 256
    same(Region(example[example["GRATING"] == "NONE"]).contains(x, y), inside(EXAMPLE[2:], x, y))


@pytest.mark.parametrize("kind", [Table, QTable])
def test_columns_units_and_wcs_survive_a_round_trip(example, kind, tmp_path):
    kind(example).write(tmp_path / "first.fits", format=FORMAT)
    table = kind.read(tmp_path / "first.fits", format=FORMAT)
    assert type(table) is kind
    table[table.colnames[::-1]].write(tmp_path / "second.fits", format=FORMAT)
    header = fits.getheader(tmp_path / "second.fits", 1)
    keys = ("TTYPE7", "TCTYP7", "TCROT7", "TCRVL8", "OBJECT")
    assert [header[key] for key in keys] == ["Y", "DEC--TAN", 30, 123.4567, "M 1"]
    back = Region.read(tmp_path / "second.fits").table
    for column in example.itercols():
        np.testing.assert_array_equal(back[column.name], column)
        assert (back[column.name].unit, back[column.name].meta) == (column.unit, column.meta)
    assert "HDUCLAS1" not in example.meta
    verify_fits(tmp_path / "second.fits")


@pytest.mark.parametrize("count", [4, 0])
def test_the_mandatory_keywords_are_written(example, count, tmp_path):
    Region(example[:count]).write(path := tmp_path / "region.fits")
    with fits.open(path) as hdul:
        header = hdul[1].header
        assert (hdul[1].verify_checksum(), hdul[1].verify_datasum()) == (1, 1)
    expected = {"EXTNAME": "REGION", "EXTVER": 1, "EXTLEVEL": 1, "CONTENT": "REGION"}
    expected |= {"HDUVERS": "1.2.0", "HDUCLASS": "ASC", "HDUCLAS1": "REGION"}
    expected |= {"HDUCLAS2": "STANDARD", "MTYPE1": "pos", "MFORM1": "X,Y", "NAXIS2": count}
    assert {key: header[key] for key in expected} == expected
    assert header["HDUDOC"].startswith("ASC-FITS-REGION-1.2:")
    assert all(header[key] for key in ("ORIGIN", "CREATOR", "DATE"))
    assert len(Region.read(path).table) == count
    verify_fits(path)


def test_a_file_is_replaced_only_on_request(tmp_path):
    Region.from_shape("circle", 0, 0, 1).write(path := tmp_path / "region.fits")
    with pytest.raises((OSError, sn.SolarnetError), match="overwrite"):
        Region.from_shape("circle", 0, 0, 2).write(path)
    assert radius(path) == 1
    Region.from_shape("circle", 0, 0, 2).write(path, overwrite=True)
    assert radius(path) == 2


def through_asdf(region, path):
    asdf.AsdfFile({"region": region}).write_to(path)
    with asdf.open(path) as file:
        return file["region"]


def test_asdf_round_trip(example, tmp_path):
    back = through_asdf(Region(example), tmp_path / "region.asdf")
    x, y = points(500, 210) + 256
    same(back.labels(x, y), labels(EXAMPLE, x, y))
    assert back.table["GRATING"].tolist() == ["HETG", "HETG", "NONE", "NONE"]
    assert (back.table["Y"].meta, back.table.meta) == (example["Y"].meta, example.meta)
    assert back.table["FLUX"].unit == u.Jy


def test_asdf_round_trip_of_variable_length_cells(variable_length, tmp_path):
    back = through_asdf(Region.read(variable_length), tmp_path / "region.asdf")
    assert back.labels([1, 3, 6], 1).tolist() == [1, 0, 2]


def test_a_file_lists_its_regions_but_not_any_table_with_shapes(tmp_path):
    hdus = [
        hdu_of([circle(0, 0, 1)], "SRCLIST"),
        hdu_of([circle(0, 0, 2)], "SRCREG", MFORM1="X,Y"),
        hdu_of([circle(0, 0, 3)]),
    ]
    file_with(*hdus).writeto(tmp_path / "regions.fits")
    with sn.open(tmp_path / "regions.fits") as file:
        assert [region.bounding_box[1] for region in file.regions] == [2, 3]


def test_an_unknown_unit_is_not_passed_over_in_silence():
    with pytest.warns(sn.SolarnetWarning, match="R: the unit 'arcsek' is unknown"):
        region = Region.read(file_with(hdu_of([circle(1, 2, 3)], TUNIT4="arcsek")))
    assert region.contains([4, 4.1], 2).tolist() == [True, False]
