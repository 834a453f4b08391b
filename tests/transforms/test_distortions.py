import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates
from support import cells, close, declare, file_of, header, scattered, sky, table, wcslib

import solarnet_astropy as sn

LINEAR = (("A", "m", 10.0, 2.0, 3.0), ("B", "m", -5.0, 0.5, 2.0))
MATRIX = np.array([[1.0, 0.2], [-0.1, 1.0]])
PIXELS = scattered((8, 6))


def plain(*axes):
    return header((8, 6), *(axes or LINEAR), PC1_2=0.2, PC2_1=-0.1)


def build(head, *tables):
    return sn.SolarnetWCS(head, file_of(None, None, *tables))


def smooth(shape, size, seed=0):
    phases = np.random.default_rng(seed).uniform(0, 6, len(shape))
    return size * np.sin(
        sum(index / 3 + phase for index, phase in zip(np.indices(shape), phases, strict=True))
    )


def stage_by_stage(pixels, corrections):
    """Appendix VI, step by step. Each correction is (coordinate, associate, apply, function)."""
    steps = {
        1: lambda v: v + 1,
        2: lambda v: v - [[3], [2]],
        3: lambda v: MATRIX @ v,
        4: lambda v: v * [[2], [0.5]],
        5: lambda v: v + 0,
        6: lambda v: v + np.array([[10], [-5]]),
    }
    values, seen = pixels, {}
    for stage, step in steps.items():
        values = step(values)
        seen[stage] = values.copy()
        for coordinate, associate, apply, function in corrections:
            if apply == stage:
                values[coordinate] += function(seen[associate])
    return values


stage_pairs = st.tuples(st.integers(1, 6), st.integers(1, 6)).map(sorted)


@pytest.mark.slow
@given(st.lists(st.tuples(st.integers(0, 1), stage_pairs), min_size=1, max_size=3))
def test_every_pair_of_stages(chosen):
    head, tables, corrections = plain(), [], []
    for version, (coordinate, (associate, apply)) in enumerate(
        sorted(chosen, key=lambda c: c[1][1]), 1
    ):
        values = smooth((9, 11), 0.1, version)
        declare(head, coordinate + 1, version, [2, 1], associate, apply, OFFSET_1=-1.0, SCALE_1=0.5)
        tables.append(table(version, values, CRPIX1=5, CRVAL1=0.5, CDELT1=1.5, CRPIX2=2, CDELT2=3))

        def function(v, values=values):
            first, second = 5 + ((v[1] + 1) * 0.5 - 0.5) / 1.5, 2 + v[0] / 3
            return map_coordinates(values, [second - 1, first - 1], order=1, mode="nearest")

        corrections.append((coordinate, associate, apply, function))
    wcs = build(head, *tables)
    world = wcs(*PIXELS)
    close(world, stage_by_stage(PIXELS, corrections), 1e-10)
    close(wcs.invert(*world), PIXELS, 1e-5)
    close(wcs.forward_transform(*PIXELS), world, 1e-10)
    close(wcs.backward_transform(*world), PIXELS, 1e-5)


@pytest.mark.parametrize(
    ("associate", "apply", "chained"), [(1, 1.2, False), (1.1, 1.2, True), (1.1, 1.1, True)]
)
def test_chaining_through_a_fractional_stage(associate, apply, chained):
    head, first, second = plain(), smooth((8,), 0.4, 1), smooth((8,), 0.3, 2)
    declare(head, 1, 1, [1], 1, 1.1)
    head.add_comment("next correction")
    declare(head, 1, 2, [1], associate, apply)
    x = PIXELS[0] + np.interp(PIXELS[0], range(8), first)
    x += np.interp(x if chained else PIXELS[0], range(8), second)
    wcs = build(head, table(1, first), table(2, second))
    close(wcs(*PIXELS), stage_by_stage(np.array([x, PIXELS[1]]), []), 1e-10)
    close(wcs.invert(*wcs(*PIXELS)), PIXELS, 1e-5)
    assert wcs.available_frames == ["pixel", "world"]


def test_prior_distortions_match_astropy():
    head = plain(*sky())
    grid = {
        "CRPIX1": 1.0,
        "CRPIX2": 1.0,
        "CRVAL1": 1.0,
        "CRVAL2": 1.0,
        "CDELT1": 2.0,
        "CDELT2": 1.5,
    }
    tables = [table(n, smooth((5, 6), 0.3, n).astype("f4"), **grid) for n in (1, 2)]
    for n in (1, 2):
        declare(head, n, n, [1, 2], family="P")
    head.update(CPERR1=0.3, CPERR2=0.3)
    hdul = file_of(None, None, *tables)
    wcs = sn.SolarnetWCS(head, hdul)
    close(wcs(*PIXELS), wcslib(head, PIXELS, hdul), 1e-6)
    close(wcs.invert(*wcs(*PIXELS)), PIXELS, 1e-5)


def test_sequent_distortion_matches_astropy_where_the_matrix_is_a_shift():
    """astropy reads only CPDIS lookups, so it gets the same table in pixel coordinates."""
    values, hduls = smooth((6, 8), 0.3).astype("f4"), {}
    for family, (x, y) in {"P": (1.0, 1.0), "Q": (1.0 - 5, 1.0 - 4)}.items():
        head = header((8, 6), *sky(), CPERR1=0.3, CPERR2=0.3)
        tables = [
            table(n, values * n, CRPIX1=1.0, CRPIX2=1.0, CRVAL1=x, CRVAL2=y, CDELT1=1.0, CDELT2=1.0)
            for n in (1, 2)
        ]
        for n in (1, 2):
            declare(head, n, n, [1, 2], family=family)
        hduls[family] = head, file_of(None, None, *tables)
    close(sn.SolarnetWCS(*hduls["Q"])(*PIXELS), wcslib(hduls["P"][0], PIXELS, hduls["P"][1]), 1e-6)


def test_table_with_a_rotated_or_uneven_grid():
    head, values = plain(), smooth((8, 6), 0.2)
    declare(head, 1, 1, [1, 2])
    declare(head, 2, 2, [1])
    swapped = table(1, values, PC1_1=0, PC1_2=1, PC2_1=1, PC2_2=0)
    uneven = table(
        2, [0.0, 0.3, -0.1], CTYPE1="POSN-TAB", PS1_0="GRID", PS1_1="X", CRPIX1=1, CRVAL1=1
    )
    wcs = build(head, swapped, uneven, cells("GRID", {"X": [[1.0], [2.0], [8.0]]}))
    added = np.array(wcs(*PIXELS)) - stage_by_stage(PIXELS, [])
    close(added[0], map_coordinates(values, PIXELS, order=1, mode="nearest"), 1e-10)
    close(added[1], np.interp(PIXELS[0], [0, 1, 7], [0, 0.3, -0.1]), 1e-10)


def test_each_alternate_has_its_own_table():
    head = header((3,), ("A", "m", 0, 1, 1), CTYPE1A="A", CUNIT1A="m", CRPIX1A=1)
    declare(head, 1, 1, [1])
    declare(head, 1, 2, [1], key="A")
    hdul = file_of(None, None, table(1, [0.1] * 3), table(2, [200.0] * 3, BUNIT="mm"))
    close([sn.SolarnetWCS(head, hdul, key=key)(1) for key in " A"], [1.1, 1.2], 1e-12)


@pytest.mark.parametrize("spelling", ["dotted", "undotted", "hierarch"])
def test_cavity_maps_select_their_tunings(spelling):
    head = header((3, 2, 30), ("X",), ("Y",), ("WAVE", "nm", 600, 0.01, 1), CWDIS3="Lookup")
    for version, (a, b) in enumerate([(0, 20), (21, 29)], 1):
        e = 0.001
        scale = (1 - 2 * e) / (b - a + 1)
        offset = ((b + 0.5) * (0.5 + e) - (1.5 - e) * (a - 0.5)) / (1 - 2 * e)
        records = {
            "EXTVER": version,
            "NAXES": 3,
            "AXIS.1": 1,
            "AXIS.2": 2,
            "AXIS.3": 3,
            "OFFSET.3": offset,
        }
        records |= {"SCALE.3": scale, "CWERR": 0.002, "CWDIS.LOOKUP": 1, "ASSOCIATE": 1, "APPLY": 6}
        for field, value in records.items():
            field = field if spelling == "dotted" or "CWDIS" in field else field.replace(".", "")
            card = (f"HIERARCH DW3 {field.replace('.', ' ')}", value)
            head.append(
                card if spelling == "hierarch" else ("DW3", f"{field}: {value:f}"), end=True
            )
    maps = np.random.default_rng(0).uniform(-0.002, 0.002, (2, 1, 2, 3))
    wcs, tunings = build(head, table(1, maps[0]), table(2, maps[1])), np.arange(30)
    expected = 600 + 0.01 * tunings + np.where(tunings <= 20, maps[0, 0, 1, 2], maps[1, 0, 1, 2])
    close(wcs(2, 1, tunings)[2], expected, 1e-10)
    close(wcs.forward_transform(*np.broadcast_arrays(2, 1, tunings))[2], expected, 1e-10)
    close(wcs.invert(*wcs(2, 1, tunings))[2], tunings, 1e-6)


def test_the_users_own_correction(raster):
    own = sn.SpiceWCS(raster[0], raster)
    shift = sn.Distortion([0.5] * u.arcmin, 0, axes=0, name="co-alignment")
    both = sn.SpiceWCS(raster[0], distortions=[*own.distortions, shift])
    close(np.subtract(both(3, 4, 5, 0), own(3, 4, 5, 0)), [30, 0, 0, 0], 1e-9)
    close(both.invert(*both(3, 4, 5, 0)), [3, 4, 5, 0], 1e-6)
    assert "up to 30 arcsec" in repr(both.distortions[2])
    coarse = sn.Distortion(
        [0, 11], 1, 0, header=fits.Header({"CRPIX1": 1, "CRVAL1": 1, "CDELT1": 11})
    )
    bare = sn.SpiceWCS(raster[0], distortions=False)
    close(sn.SpiceWCS(raster[0], distortions=coarse)(4, 0, 0, 0)[1] - bare(4, 0, 0, 0)[1], 4, 1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sn.Distortion([1.0], 0, [0, 1]), "2 axes for a 1-D"),
        (lambda: sn.Distortion([1.0], 0, associate=4, apply=2), "ASSOCIATE <= APPLY"),
        (lambda: sn.Distortion([1.0] * u.s, 0), "is in 's'"),
        (lambda: sn.Distortion([1.0], 0, powers=[[1], [2]]), "a row of finite powers"),
        (lambda: sn.Distortion([1.0], 5), "not within 0 to 1"),
        (
            lambda: sn.Distortion([1.0], 0, header=fits.Header({"CRPIX2": 1})),
            "one coordinate per axis",
        ),
    ],
)
def test_bad_user_tables(make, message):
    with pytest.raises(sn.SolarnetError, match=message):
        sn.SolarnetWCS(plain(), distortions=[make()])


@pytest.mark.parametrize(
    ("kind", "records", "values", "message"),
    [
        ("Polynomial", ["NAXES: 1"], [0.0] * 8, "CWDIS1.*'Polynomial'"),
        ("Cubic-spline", ["NAXES: 1"], [0.0] * 8, "CWDIS1.*'Cubic-spline'"),
        ("", ["NAXES: 1", "NTERMS: 0", "ASSOCIATE: 1", "APPLY: 6"], [0.0], "NTERMS cannot be"),
        (
            "",
            ["NAXES: 1", "NTERMS: 1", "TERM.2.COEFF: 1", "ASSOCIATE: 1", "APPLY: 6"],
            [0.0],
            "TERM.2",
        ),
        ("", ["NAXES: 1", "NTERMS: 1", "AXIS.1: 3", "ASSOCIATE: 1", "APPLY: 6"], [0.0], "AXIS"),
        ("Lookup", ["NAXES: 1"], [0.0] * 8, "ASSOCIATE or APPLY"),
        ("Lookup", ["TERM.1: 2", "ASSOCIATE: 1", "APPLY: 6"], [0.0] * 8, "'TERM.1'"),
        ("Lookup", ["AXIS.1: 3", "ASSOCIATE: 1", "APPLY: 6"], [0.0] * 8, "AXIS"),
        ("Lookup", ["NAXES: 1", "ASSOCIATE: 1", "APPLY: 6"], np.zeros((6, 8)), "NAXES is 1"),
        ("Lookup", ["ASSOCIATE: 1", "APPLY: 6"], [np.nan] * 8, "DW1.*NaN"),
        ("Lookup", ["EXTVER 1"], [0.0] * 8, "not a record"),
        ("Lookup", ["EXTVER: one"], [0.0] * 8, "not a finite number"),
    ],
)
def test_bad_declarations(kind, records, values, message):
    head = plain()
    head["CWDIS1"] = kind
    head.extend([("DW1", record) for record in records])
    with pytest.raises(sn.SolarnetError, match=message):
        build(head, table(1, values))


def test_a_folded_two_dimensional_table_still_inverts():
    head = plain()
    declare(head, 1, 1, [1, 2])
    wcs = build(head, table(1, np.random.default_rng(3).normal(0, 2, (6, 8))))
    world = wcs(*PIXELS)
    close(wcs(*wcs.invert(*world, with_bounding_box=False), with_bounding_box=False), world, 1e-4)
