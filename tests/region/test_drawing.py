"""Regions on matplotlib axes."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from region.reference import EXAMPLE, SHAPES, inside, points, same, table_of

import solarnet_astropy as sn
from solarnet_astropy import Region


def outline(ax):
    return np.vstack(ax.collections[-1].get_segments())


def test_the_shading_is_the_region_and_exclusions_are_dashed(pyplot):
    ax = Region(table_of(EXAMPLE)).plot(color="black", alpha=1)
    dashed = [lines.get_linestyle()[0][1] is not None for lines in ax.collections[1:]]
    assert dashed == [False, True, False, False]
    ax.figure.canvas.draw()
    picture = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, 0]
    places = np.array([(256, 300), (256, 266), (180, 256), (400, 256), (400, 350)])
    columns, rows = ax.transData.transform(places).astype(int).T
    same(picture[rows, columns] < 128, inside(EXAMPLE, *places.T))


def test_outlines_lie_on_the_boundaries(pyplot):
    ax, (dx, dy) = pyplot.gca(), points(60, 1e-3)
    for row in [*SHAPES[:-1], ("pie", [1], [2], [2, 8], [0, 360]), ("pie", [1], [2], [], [0, 90])]:
        Region(table_of([row])).plot(ax, alpha=0)
        vertices = np.unique(outline(ax), axis=0)
        for x, y in vertices[:: 1 + len(vertices) // 5]:
            assert 0 < inside([row], x + dx, y + dy).sum() < 60, row


def test_origin_0_lies_over_an_image_and_keeps_its_limits(pyplot):
    ax = pyplot.gca()
    ax.imshow(np.zeros((4, 6)))
    Region.from_shape("point", 1, 1).plot(ax, origin=0, lw=3, ls=":")
    assert (outline(ax).min(), outline(ax).max()) == (-0.5, 0.5)
    assert (ax.get_xlim(), ax.get_ylim()) == ((-0.5, 5.5), (3.5, -0.5))
    assert list(ax.collections[-1].get_linewidth()) == [3]


def test_a_region_with_no_boundary(pyplot):
    ax = Region.from_shape("field").plot()
    assert (ax.get_xlim(), ax.collections[-1].get_segments()) == ((0, 1), [])


def test_a_circle_on_the_sky_is_wider_than_it_is_high(pyplot):
    ax = Region.from_shape("circle", 0 * u.deg, 60, 1, frame="icrs").plot(alpha=0)
    distance = SkyCoord(*outline(ax).T, unit="deg").separation(SkyCoord(0, 60, unit="deg"))
    assert distance.deg == pytest.approx(1, abs=1e-3)
    assert ax.get_xlim() == pytest.approx((-2.2, 2.2), abs=0.01)


def test_the_edge_of_a_sky_polygon_bends_towards_the_pole(pyplot):
    ax = Region.from_shape("polygon", [-45, 45, 0] * u.deg, [45, 45, 0], frame="icrs").plot(alpha=0)
    assert outline(ax)[:, 1].max() == pytest.approx(np.degrees(np.arctan(2**0.5)))
    Region.from_shape("rectangle", [-45, 45] * u.deg, [0, 45], frame="icrs").plot(ax, alpha=0)
    assert outline(ax)[:, 1].max() == 45


@pytest.mark.parametrize(("x", "origin"), [(1, 2), (1 * u.arcsec, 0)])
def test_origins_that_mean_nothing(x, origin):
    with pytest.raises(sn.SolarnetError, match="origin must be"):
        Region.from_shape("circle", x, 1, 1).plot(origin=origin)
