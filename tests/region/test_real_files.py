"""Tables that CIAO, HEASoft, SAS, DS9, Gammapy and the regions package wrote."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.wcs import WCS
from region.reference import inside, labels, points, same
from support import verify_fits

import solarnet_astropy as sn
from solarnet_astropy import Region

TABLES = {
    "astropy_regions_blankshape.fits": [1],
    "astropy_regions_nowcs.fits": [1],
    "chandra_bpix.fits": [1, 2, 3, 4, 5],
    "ciao_all_shapes.fits": [1],
    "ciao_dmradar_pie.fits": [1],
    "ciao_hull.fits": [1],
    "csc1_acisf07999_r0035_reg3.fits": [1, 2],
    "ds9.reg.fits.gz": [1],
    "gammapy_spectrum.fits": [3],
    "ixpe_det1_src_I.pha": [3],
    "nustar_A_sr.pha": [3],
    "xmm_correction.pha": [3, 5, 7, 9, 11, 13, 15],
    "xrbg_xspec.pi": [2],
}


@pytest.fixture
def folder(real):
    return real / "region"


def physical(header):
    x, y = (
        (np.arange(1, header[f"NAXIS{n}"] + 1) - header[f"LTV{n}"]) / header[f"LTM{n}_{n}"]
        for n in (1, 2)
    )
    return np.meshgrid(x, y)


def sky_of(header, **changes):
    keys = [f"{stem}{n}" for stem in ("CTYPE", "CRPIX", "CRVAL", "CDELT") for n in (1, 2)]
    return WCS(fits.Header({key: header[key] for key in keys} | changes))


def values_of(column):
    values = np.concatenate([np.ravel(cell) for cell in column])
    return values[~np.isnan(values)]


def test_no_file_is_left_out(folder):
    assert sorted(path.name for path in folder.iterdir()) == sorted(TABLES)


@pytest.mark.filterwarnings("ignore:.*(a 'box' has a ROTANG|with no COMPONENT)")
@pytest.mark.parametrize("name", TABLES)
def test_every_table_is_read_and_written_again(folder, name, tmp_path):
    hdus = TABLES[name]
    if len(hdus) > 1:
        with pytest.raises(sn.SolarnetError, match="more than one REGION table"):
            Region.read(folder / name)
    for hdu in hdus:
        region = Region.read(folder / name, hdu if len(hdus) > 1 else None)
        assert len(region.table) == fits.getval(folder / name, "NAXIS2", hdu)
    table = QTable.read(folder / name, format="solarnet-region", hdu=hdus[0])
    table.write(tmp_path / "copy.fits", format="solarnet-region")
    original, copy = fits.getdata(folder / name, hdus[0]), fits.getdata(tmp_path / "copy.fits")
    for column in set(original.names) - {"SHAPE", "Shape"}:
        np.testing.assert_array_equal(values_of(copy[column]), values_of(original[column]))
    verify_fits(tmp_path / "copy.fits")


def test_ciao_labelled_every_pixel_with_a_component_that_holds_it(folder):
    image, header = fits.getdata(folder / "ciao_dmradar_pie.fits", 0, header=True)
    region, (x, y) = Region.read(folder / "ciao_dmradar_pie.fits"), physical(header)
    labelled = image > 0
    x, y, image = x[labelled], y[labelled], image[labelled]
    assert len(image) == 131_661
    assert (region.labels(x, y) == image).all()
    # Rows this far apart share no pixel. A corner counts once for each further component.
    table = region.table
    holders = sum(Region(table[n::86]).contains(x, y) for n in range(86))
    assert (holders - 1).sum() == 1_009
    assert np.count_nonzero(holders > 1) == 999


def test_nustar_kept_exactly_the_pixels_inside(folder):
    image, header = fits.getdata(folder / "nustar_A_sr.pha", 0, header=True)
    region = Region.read(folder / "nustar_A_sr.pha")
    assert np.count_nonzero(image >= 0) == 4_246
    same(region.contains(*physical(header)), image >= 0)
    same(region.to_mask(image.shape, sky_of(header, RADESYS="FK5")), image >= 0)


def test_ixpe_has_variable_length_cells_and_a_blank_wcs(folder):
    region = Region.read(folder / "ixpe_det1_src_I.pha")
    assert region.bounding_box == (270.6875, 316.6875, 260.5625, 306.5625)
    with pytest.raises(sn.SolarnetError, match="no celestial WCS"):
        region.contains_world(SkyCoord(0, 0, unit="deg"))


def test_each_of_ciaos_shapes(folder):
    table = Table.read(folder / "ciao_all_shapes.fits", format="solarnet-region")
    counts = {"annulus": (2, 0), "box": (2, 0), "rotbox": (2, 1), "circle": (1, 0)}
    counts |= {"ellipse": (2, 1), "pie": (2, 2), "sector": (0, 2)}
    for n, row in enumerate(fits.getdata(folder / "ciao_all_shapes.fits")):
        name = row["SHAPE"].strip().lower()
        xs, ys = list(row["X"]), list(row["Y"])
        if name == "polygon":
            count = list(zip(xs, ys, strict=True)).index((xs[0], ys[0]), 1)
        else:
            count = 2 if "rectangle" in name else 1
        radii, angles = counts.get(name, (0, int(name == "rotrectangle")))
        ours = (name, xs[:count], ys[:count], list(row["R"][:radii]), list(row["ROTANG"][:angles]))
        size = max([1, *ours[3], np.ptp(ours[1]), np.ptp(ours[2])])
        x, y = np.add(points(150, size), [[xs[0]], [ys[0]]])
        expected = x != x if name == "ellipse" and not all(ours[3]) else inside([ours], x, y)
        assert Region(table[n : n + 1]).contains(x, y).tolist() == expected.tolist(), ours


def test_xmm_puts_its_exclusions_first_in_component_0(folder):
    data = fits.getdata(folder / "xmm_correction.pha", 3)
    rows = [(row["SHAPE"], *([float(row[name])] for name in "XYR"), []) for row in data]
    x, y = np.add(points(500, rows[-1][3][0]), [rows[-1][1], rows[-1][2]])
    same(
        Region.read(folder / "xmm_correction.pha", "REG00107").labels(x, y), labels(rows, x, y) - 1
    )


def test_chandra_bad_pixels_are_integers_in_chip_coordinates(folder):
    expected = np.zeros((1024, 1024), bool)
    for row in fits.getdata(folder / "chandra_bpix.fits", 2):
        x, y, last = row["CHIPX"], row["CHIPY"], int(row["SHAPE"].strip() == "rectangle")
        expected[y[0] - 1 : y[last], x[0] - 1 : x[last]] = True
    same(Region.read(folder / "chandra_bpix.fits", 2).to_mask((1024, 1024)), expected)
    assert not Region.read(folder / "chandra_bpix.fits", 4).to_mask((1024, 1024)).any()


def test_the_source_catalog_calls_its_axes_xlon_and_xlat(folder):
    path = folder / "csc1_acisf07999_r0035_reg3.fits"
    header, (row,) = fits.getheader(path, 1), fits.getdata(path, 1)
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = "RA---TAN", "DEC--TAN"
    wcs.wcs.crpix, wcs.wcs.crval, wcs.wcs.cdelt = (
        [header[f"{stem}{n}"] for n in (1, 2)] for stem in ("TCRPX", "TCRVL", "TCDLT")
    )
    sky = wcs.pixel_to_world(row["X"] - 1, row["Y"] - 1 + np.array([0, 60, 300]))
    assert Region.read(path, "SRCREG").contains_world(sky).tolist() == [True, False, False]
    assert Region.read(path, "BKGREG").contains_world(sky).tolist() == [False, True, False]


def test_rosat_is_in_degrees_already(folder):
    image, header = fits.getdata(folder / "xrbg_xspec.pi", 0, header=True)
    region, wcs = Region.read(folder / "xrbg_xspec.pi"), sky_of(header)
    sky = wcs.pixel_to_world(*np.indices(image.shape)[::-1])
    expected = (
        sky.separation(SkyCoord(85.80623516, 35.39910298, unit="deg", frame="galactic")).deg <= 1
    )
    same(region.to_mask(image.shape, wcs), expected)
    same(region.contains(sky.l.deg, sky.b.deg), expected)


def test_gammapy_has_image_style_cards_and_counts_from_0(folder):
    centre = SkyCoord(0, 0, unit="deg")
    sky = centre.directional_offset_by([[0], [90], [180], [270]] * u.deg, [0.099, 0.101] * u.deg)
    answer = Region.read(folder / "gammapy_spectrum.fits").contains_world(sky)
    assert answer.tolist() == [[True, False]] * 4


def test_the_hull_is_classed_as_events(folder):
    from scipy.spatial import ConvexHull

    (row,) = fits.getdata(folder / "ciao_hull.fits")
    area = ConvexHull(np.column_stack([row["X"], row["Y"]])).volume
    assert Region.read(folder / "ciao_hull.fits").area == pytest.approx(area)


def test_ds9_writes_no_components(folder):
    with pytest.warns(sn.SolarnetWarning, match="9 rows are intersected"):
        assert Region.read(folder / "ds9.reg.fits.gz").area == 0
    region = Region.read(folder / "ds9.reg.fits.gz", rows_as_components=True)
    x, y = [383, 679, 1057, 675, 1065, 687, 685, 725], [1153, 1149, 1155, 979, 979, 773, 561, 561]
    assert region.labels(x, y).tolist() == [1, 2, 0, 4, 5, 7, 0, 8]


def test_the_regions_package_has_one_angle_for_two_ellipses(folder):
    region = Region.read(folder / "astropy_regions_nowcs.fits", rows_as_components=True)
    assert region.labels([749.4, 749.4 + 80], 733.1).tolist() == [0, 5]


def test_a_blank_shape_is_a_point(folder):
    with pytest.warns(sn.SolarnetWarning, match="row 2: a 'box' has a ROTANG"):
        table = Region.read(folder / "astropy_regions_blankshape.fits").table
    assert Region(table[6:]).bounding_box == (340.5, 341.5, 344.5, 345.5)
