import pickle

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import FK4, FK5, ICRS, Galactic, StokesCoord
from astropy.io import fits
from astropy.modeling.projections import projcodes
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from support import (
    cells,
    close,
    file_of,
    header,
    scattered,
    sky,
    sst_extensions,
    sst_header,
    wcslib,
)

import solarnet_astropy as sn
from solarnet_astropy._reporting import quiet

WAVE, TIME = ("WAVE", "nm", 77.0, 0.01, 3.0), ("UTC", "s", 5.0, 20.0, 1.0)


def agrees(head, fobj=None, key=" ", atol=1e-8, reference=None):
    wcs = sn.SolarnetWCS(head, fobj, key=key)
    pixels = scattered(wcs.pixel_shape)
    if atol > 1e-8:  # the Standard's CSC is its own inverse only to 1e-4 degrees
        pixels = np.abs(pixels) * 0.9
    world = np.atleast_2d(wcs.pixel_to_world_values(*pixels))
    close(world, wcslib(head if reference is None else reference, pixels, fobj, key), atol, 1e-12)
    close(np.atleast_2d(wcs.forward_transform(*pixels)), world, atol, 1e-12)
    for inverse in (wcs.world_to_pixel_values, wcs.backward_transform):
        close(np.atleast_2d(inverse(*world)), pixels, max(1e-5, 1e3 * atol))
    close(np.ravel(wcs.pixel_to_world_values(*pixels[:, -1])), world[:, -1], atol, 1e-12)
    close(np.ravel(wcs.world_to_pixel_values(*world[:, -1])), pixels[:, -1], max(1e-5, 1e3 * atol))
    return wcs


@pytest.mark.parametrize("code", projcodes)
def test_projections(code):
    parameters = {
        "AZP": (2, 10),
        "SZP": (2, 30, 70),
        "SIN": (0.1, -0.2),
        "CYP": (1, 0.7),
        "AIR": (45,),
        "BON": (30,),
    }
    values = (40, 10) if code.startswith("CO") else parameters.get(code, ())
    cards = {f"PV2_{m}": value for m, value in enumerate(values, 1)}
    axes = sky(30, 25, 0.7, (9, 30), code, "deg")
    agrees(header((20, 15), *axes, PC1_2=0.1, **cards), atol=1e-4 if code == "CSC" else 1e-8)


@given(
    st.floats(-179, 179),
    st.floats(-89, 89),
    st.sampled_from([1e-4, 0.05, 0.7, 8]),
    st.floats(0, 360),
)
def test_tan_from_small_fields_to_large(lon, lat, step, lonpole):
    head = header((20, 15), *sky(lon, lat, step, unit="deg"), LONPOLE=round(lonpole, 3))
    wcs, pixels = sn.SolarnetWCS(head), scattered((20, 15))
    (lon, lat), expected = wcs(*pixels), wcslib(head, pixels)
    close(((lon - expected[0] + 180) % 360 - 180) * np.cos(np.radians(lat)), 0 * lon, 1e-10)
    close(lat, expected[1], 1e-9)
    close(wcs.invert(lon, lat), pixels, 1e-5)


@given(st.permutations(range(5)))
def test_axes_in_any_order(order):
    axes = [*sky(), WAVE, TIME, ("STOKES", "", 1, 1, 1)]
    wcs = agrees(header([4] * 5, *(axes[n] for n in order)))
    objects = wcs.pixel_to_world(1, 2, 3, 0, 1)
    assert {type(item).__name__ for item in objects} == {
        "SkyCoord",
        "SpectralCoord",
        "Time",
        "StokesCoord",
    }
    close(wcs.world_to_pixel(*objects), [1, 2, 3, 0, 1], 1e-6)


@pytest.mark.parametrize(
    "cards",
    [
        {"CROTA2": 30.0, "CDELT2": 0.5},
        {"CD1_1": 1.0, "CD1_2": 0.3, "CD2_1": -0.2, "CD2_2": 2.0, "CD3_3": 0.02},
        {"PC1_1": 0.0, "PC1_2": -1.0, "PC2_1": 1.0, "PC2_2": 0.0, "CROTA2": 12.0},
        {"PC001002": 0.2},
        {"PC1_1": 0.0, "PC1_3": 1.0, "PC3_3": 0.0, "PC3_1": 1.0},
        {"CUNIT2": "arcmin"},
        {"CTYPE3": "WAVE-LOG"},
        {"CTYPE3": "WAVE-F2W"},
        {"CTYPE3": "FREQ-W2F", "CUNIT3": "GHz"},
        {"CTYPE3": "VOPT", "CUNIT3": "km/s"},
        {"CTYPE3": "SCAN", "CUNIT3": "m"},
        {"PV1_1": 0.0, "PV1_2": 80.0, "PV1_3": 170.0},
    ],
)
def test_matrices_and_algorithms(cards):
    agrees(header((6, 5, 4), *sky(), WAVE, **cards))


def test_bare_crota_and_a_cd_matrix_that_omits_an_axis():
    agrees(header((6, 5), *sky(), CROTA=30.0), reference=header((6, 5), *sky(), CROTA2=30.0))
    partial = {"CD1_1": 1.0, "CD2_2": 2.0}
    reference = header((6, 5, 4), *sky(), WAVE, **partial, CD3_3=0.01)
    agrees(header((6, 5, 4), *sky(), WAVE, **partial), reference=reference)


def test_alternate_key():
    cards = {"CTYPE1A": "RA---TAN", "CTYPE2A": "DEC--TAN", "CRVAL1A": 0.01, "CDELT1A": -0.01}
    head = header((6, 5), *sky(), **cards)
    assert isinstance(agrees(head, key="A").pixel_to_world(0, 0).frame, ICRS)
    with pytest.raises(sn.SolarnetError, match="no alternate WCS 'B'"):
        sn.SolarnetWCS(head, key="B")


@pytest.mark.parametrize(
    ("types", "cards", "frame"),
    [
        (("RA--", "DEC-"), {"EQUINOX": 1975.0}, FK4(equinox="B1975")),
        (("RA--", "DEC-"), {"RADESYS": "FK5"}, FK5()),
        (("GLON", "GLAT"), {}, Galactic()),
    ],
)
def test_night_sky_frames(types, cards, frame):
    head = header((6, 5), *((f"{name}-TAN", "deg", 10, 0.1, 1) for name in types), **cards)
    assert agrees(head).pixel_to_world(0, 0).frame.is_equivalent_frame(frame)


@pytest.mark.parametrize(("stem", "name"), [("CR", "carrington"), ("HG", "stonyhurst")])
def test_heliographic_maps(stem, name):
    head = header((36, 18), (f"{stem}LN-CAR", "deg", 20, 4, 18), (f"{stem}LT-CAR", "deg", 0, 4, 9))
    assert agrees(head).pixel_to_world(0, 0).frame.name == f"heliographic_{name}"


def test_one_axis_and_unknown_sky_names():
    assert agrees(header((6,), WAVE)).pixel_to_world(2) == 77 * u.nm
    other = agrees(header((6, 5), ("XLON-TAN", "deg", 10, 0.1, 1), ("XLAT-TAN", "deg", 5, 0.1, 1)))
    assert [value.unit for value in other.pixel_to_world(0, 0)] == [u.deg] * 2


def test_stokes_symbols():
    found = sn.SolarnetWCS(header((4,), ("STOKES", "", 1, 1, 1))).pixel_to_world(np.arange(4))
    assert (found == StokesCoord(["I", "Q", "U", "V"])).all()


@pytest.mark.parametrize(
    ("axis", "cards", "expected"),
    [
        (("TIME", "min", 1, 2, 1), {}, Time("2022-03-17T00:05:00")),
        (("TAI", "s", 0, 30, 1), {}, Time("2022-03-17T00:01:00", scale="tai")),
        (("TIME", "s", 0, 30, 1), {"TIMESYS": "GPS"}, Time("2022-03-17T00:01:19", scale="tai")),
        (("UTC", "d", 0, 0.25, 1), {"DATEREF": "", "MJDREF": 59000.0}, Time(59000.5, format="mjd")),
        (
            ("UTC", "s", 0, 1, 3),
            {"DATEREF": "", "JDREFI": 2459000, "JDREFF": 0.5},
            Time(59000, format="mjd"),
        ),
    ],
)
def test_time_units_scales_and_epochs(axis, cards, expected):
    wcs = sn.SolarnetWCS(header((5,), axis, **cards))
    close((wcs.pixel_to_world(2) - expected).sec, 0, 1e-6)
    close(wcs.world_to_pixel(expected), 2, 1e-6)


def test_time_without_dateref_is_a_duration():
    wcs = sn.SolarnetWCS(header((5,), TIME, DATEREF="", DATE__BEG="2020-01-01T00:00:00"))
    with pytest.warns(sn.SolarnetWarning, match="DATEREF"):
        assert wcs.pixel_to_world(1) == 25 * u.s


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"CTYPE1": "HPLN-XYZ", "CTYPE2": "HPLT-XYZ"}, "CTYPE1.*XYZ"),
        ({"CTYPE1": "HPLN-ZPN", "CTYPE2": "HPLT-ZPN"}, "ZPN"),
        ({"CTYPE3": "WAVE-GRI"}, "CTYPE3.*GRI"),
        ({"CTYPE2": "HPLT-SIN"}, "does not pair"),
        ({"CTYPE1": "HPLN-SIN", "CTYPE2": "Y"}, "both a longitude and a latitude"),
        ({"CTYPE1": "HPLN-COP", "CTYPE2": "HPLT-COP"}, "PV2_1: missing"),
        ({"CTYPE1": "HPLN-CEA", "CTYPE2": "HPLT-CEA", "PV2_1": 7.0}, "invalid CEA"),
        ({"CTYPE3": "WAVE-LOG", "CRVAL3": 0}, "CRVAL3"),
        ({"PV2_7": 0.1}, "PV2_7"),
        ({"A_ORDER": 2}, "SIP"),
        ({"PC1_2": 1.0, "PC2_1": 1.0}, "PCi_j: the matrix is singular"),
        ({"CRVAL1": "left"}, "CRVAL1: 'left' is not a finite number"),
        ({"WCSAXES": 99}, "WCSAXES"),
        ({"CTYPE3": "WAVE-TAB"}, "PS3_0"),
        ({"CTYPE3": "WAVE-TAB", "PS3_0": "T", "PS3_1": "W"}, "pass the file"),
    ],
)
def test_what_cannot_be_computed_is_refused_by_name(cards, message):
    with pytest.raises(sn.SolarnetError, match=message):
        sn.SolarnetWCS(header((6, 5, 4), *sky(), WAVE, **cards))


def tabulated(values, index=None, length=None, **cards):
    columns = {"W": np.reshape(values, (-1, 1))} | ({} if index is None else {"I": index})
    cards = {"PS1_0": "TAB", "PS1_1": "W"} | ({} if index is None else {"PS1_2": "I"}) | cards
    head = header((length or len(values),), ("WAVE-TAB", "m", 1, 1, 1), **cards)
    return head, file_of(None, None, cells("TAB", columns))


@pytest.mark.parametrize(
    "arguments",
    [
        ([1.0, 2, 4, 9],),
        ([9.0, 4, 2, 1],),
        ([1.0, 2, 7], [1.0, 4, 10], 10),
        ([1.0, 2, 7], [10.0, 4, 1], 10),
    ],
)
def test_tabulated_axis(arguments):
    agrees(*tabulated(*arguments))


def test_table_that_turns_back_inverts_to_its_first_match():
    wcs = sn.SolarnetWCS(*tabulated([3.0, 5, 1, 1, 7]))
    close(wcs.world_to_pixel_values([4, 2, 6]), [0.5, 1.75, 3 + 5 / 6], 1e-6)


def test_repeated_index_is_a_jump():
    wcs = sn.SolarnetWCS(*tabulated([1.0, 2, 10, 11], [1.0, 2.5, 2.5, 4], 4))
    close(wcs(np.arange(4)), [1, 1 + 2 / 3, 10 + 1 / 3, 11], 1e-7)


@pytest.mark.parametrize(
    ("arguments", "cards", "message"),
    [
        (([1.0, np.nan],), {}, "finite"),
        (([1.0, 2, 3], [1.0, 3, 2]), {}, "index vector"),
        (([1.0, 2],), {"PV1_3": 2}, "PV1_3"),
        (([1.0, 2],), {"PS1_0": "GONE"}, "no HDU 'GONE'"),
        (([1.0, 2],), {"PS1_1": "GONE"}, "no column 'GONE'"),
    ],
)
def test_broken_tables(arguments, cards, message):
    with pytest.raises(sn.SolarnetError, match=message):
        sn.SolarnetWCS(*tabulated(*arguments, **cards))


def coupled(turn, bend):
    y, x = np.indices((7, 9)).astype(float)
    radius, angle = 20 + 2 * x + bend * x * x, turn + 0.1 * bend * y + y / 20
    cards = {f"PS{n}_{m}": name for n in (1, 2) for m, name in enumerate(("TAB", "C"))}
    head = header(
        (9, 7), ("HPLN-TAB", "deg", 1, 1, 1), ("HPLT-TAB", "deg", 1, 1, 1), PV2_3=2, **cards
    )
    array = np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)
    return head, file_of(None, None, cells("TAB", {"C": array}))


@pytest.mark.slow
@pytest.mark.parametrize(
    "turn", [0.7, *(pytest.param(n, marks=pytest.mark.exhaustive) for n in (0, 1.45))]
)
def test_coupled_table(turn):
    agrees(*coupled(turn, 0.01))


def test_strongly_curved_table_is_inverted_numerically():
    wcs = sn.SolarnetWCS(*coupled(0, 6))
    pixels = scattered((9, 7))
    close(wcs.world_to_pixel_values(*wcs(*pixels)), pixels, 1e-5)


def sst_agrees(head):
    from scipy.ndimage import map_coordinates

    hdul = file_of(None, None, *sst_extensions(head))
    wcs = sn.SolarnetWCS(head, hdul)
    pixels = scattered(wcs.pixel_shape)
    plain = fits.Header(
        [card for card in head.cards if not card.keyword.startswith(("DW3", "CWDIS"))]
    )
    expected = wcslib(plain, pixels, hdul)
    expected[2] += map_coordinates(
        hdul[2].data.astype(float), pixels[::-1], order=1, mode="nearest"
    )
    world = wcs.pixel_to_world_values(*pixels)
    close(world, expected, 1e-8)
    close(wcs.world_to_pixel_values(*world), pixels, 1e-5)
    return wcs


def test_sst_cube():
    wcs = sst_agrees(sst_header())
    pixels = scattered(wcs.pixel_shape)
    close(wcs.backward_transform(*wcs.forward_transform(*pixels)), pixels, 1e-5)
    assert wcs.axis_correlation_matrix.astype(int).tolist() == [
        [1, 1, 0, 0, 1], [1, 1, 0, 0, 0], [1, 1, 1, 0, 1], [0, 0, 0, 1, 0], [0, 0, 1, 0, 1],
    ]  # fmt: skip
    plane = wcs.celestial_at(2, 0, 1)
    close(plane(3, 4), wcs(3, 4, 2, 0, 1)[:2], 1e-9)
    close(plane.invert(*plane(3, 4)), [3, 4], 1e-6)


def test_sst_cube_of_one_scan():
    head = sst_header((12, 10, 9, 2, 1))
    wcs = sn.SolarnetWCS(head, file_of(None, None, *sst_extensions(head)))
    pixels = scattered(wcs.pixel_shape) * [[1], [1], [1], [1], [0]]
    close(wcs.invert(*wcs(*pixels)), pixels, 1e-5)


@pytest.mark.parametrize("name", ["6173_2019-04-19", "6173_2020-10-16", "8542_2019-04-18"])
def test_real_sst_headers(real, name):
    head = fits.Header.fromtextfile(real / f"sst/crisp_{name}.hdr")
    head.update(NAXIS1=60, NAXIS2=50)
    observer = sst_agrees(head).pixel_to_world(0, 0, 0, 0, 0)[0].observer
    assert abs(observer.lon) < 10 * u.arcsec  # the site is within an Earth radius of lon = 0
    with pytest.warns(sn.SolarnetWarning, match="CDELT.A"):
        sn.SolarnetWCS(head, key="A")


SIP = {"A_ORDER": 2, "B_ORDER": 3, "A_2_0": 2e-3, "A_1_1": -1e-3, "B_0_2": 3e-3, "B_2_1": 1e-4}
TPV = {"PV1_1": 1.01, "PV1_4": 0.002, "PV1_11": 1e-4, "PV2_1": 0.99, "PV2_5": -0.003}
GRISM = {"PV3_0": 3e5, "PV3_1": 1, "PV3_2": 1.3}
OTHER_ALGORITHMS = {
    "ZPN": ("ZPN", {"PV2_0": -4e-4, "PV2_1": 1.01, "PV2_3": -0.2, "PV2_5": 0.05}),
    "NCP": ("NCP", {}),
    "GLS": ("GLS", {}),
    "TPV": ("TPV", TPV | {"CD1_1": 0.7, "CD1_2": 0.1, "CD2_2": 0.7}),
    "SIP": ("TAN-SIP", SIP),
    "offset": ("CAR", {"PV1_0": 1, "PV1_1": 5.0, "PV1_2": 10.0}),
}


def other_algorithm(name):
    code, cards = OTHER_ALGORITHMS[name]
    return header((20, 15), *sky(30, 25, 0.7, (9, 8), code, "deg"), **cards)


@pytest.mark.parametrize("name", OTHER_ALGORITHMS)
def test_projections_that_astropy_does_not_model(name):
    head = other_algorithm(name)
    wcs = pickle.loads(pickle.dumps(agrees(head)))
    close(wcs(8, 7), wcslib(head, [8, 7]), 1e-8)  # the reference pixel


@pytest.mark.parametrize("name", OTHER_ALGORITHMS)
def test_they_survive_operations_and_export(name, tmp_path):
    head = other_algorithm(name)
    binned = sn.open(file_of(np.ones((15, 20)), head))[0][3:, 2:].rebin((3, 2))
    expected = wcslib(head, [2 + 2 * 4 + 0.5, 3 + 3 * 2 + 1])
    close(binned.wcs(4, 2), expected, 1e-8)
    with quiet() as said:
        sn.export(binned, tmp_path / "a.asdf")
    close(sn.open(tmp_path / "a.asdf")[0].wcs(4, 2), expected, 1e-8)
    assert len(said) == (name not in ("ZPN", "SIP"))
    with asdf.open(tmp_path / "a.asdf", _force_raw_types=True) as file:
        assert ("wcs" in file["solarnet"]["observations"][0]) == (not said)


@pytest.mark.parametrize(
    ("axis", "cards"),
    [
        (("WAVE-V2W", "nm", 77.0, 0.01, 3), {"RESTWAV": 77.1e-9}),
        (("AWAV-W2A", "nm", 630.0, 0.01, 3), {}),
        (("VOPT-F2W", "km/s", 3.0, 2, 3), {"RESTFRQ": 1e11}),
        (("WAVE-GRI", "nm", 77.0, 0.01, 3), GRISM),
    ],
)
def test_spectral_algorithms_through_wcslib(axis, cards):
    agrees(header((6, 5, 4), *sky(), axis, **cards), atol=1e-7)


def test_one_sky_axis_alone_is_a_great_circle():
    head = header((9, 5), sky(0, 20, 3.0, unit="deg")[1], WAVE)
    both = header((9, 1), *sky(0, 20, 3.0, (1, 4), unit="deg"))
    wcs, y = sn.SolarnetWCS(head), np.arange(9)
    close(wcs(y, 0)[0], wcslib(both, [0, y])[1], 1e-10)
    close(wcs.backward_transform(*wcs(y, 0))[0], y, 1e-8)


def test_tpv_with_the_latitude_first():
    lon, lat = sky(30, 25, 1, (9, 8), "TPV", "deg")
    with pytest.raises(sn.SolarnetError, match="TPV is defined only"):
        sn.SolarnetWCS(header((20, 15), lat, lon, **TPV))


@pytest.mark.parametrize(("code", "plain"), [("ZPX", "ZPN"), ("TNX", "TAN")])
@pytest.mark.parametrize("end", [' "', '"'])
def test_iraf_projections_wherever_their_cards_are_cut(code, plain, end):
    x, y = 0.1 * (2 - 9), 0.1 * (3 - 8)
    shift = 0.001 + 0.002 * x + 0.003 * x * x + 0.004 * y + 0.005 * x * y + 0.006 * y * y
    terms = f'"3. 3. 3. 2. -1. 1. -1. 1. 0.001 0.002 0.003 0.004 0.005 0.006{end}'
    radial = {"PV2_1": 1.0, "PV2_3": 4.0} if code == "ZPX" else {}
    flat = header((20, 15), *sky(30, 25, 1, (1, 1), plain, "deg"), **radial)
    head = header((20, 15), *sky(30, 25, 1, (9, 8), code, "deg"), CD1_1=0.1, CD2_2=0.1)
    with pytest.raises(sn.SolarnetError, match="WAT1_001: missing"):
        sn.SolarnetWCS(head)
    for zeros in range(6):
        for n, (name, word) in enumerate((("ra", "lngcor"), ("dec", "latcor")), 1):
            projp = f"projp1=1.{'0' * zeros} projp3=4."
            text = f"wtype={code.lower()} axtype={name} {projp} {word} = {terms}"
            head.update({f"WAT{n}_001": text[:68], f"WAT{n}_002": text[68:]})
        close(sn.SolarnetWCS(head)(1, 2), wcslib(flat, [x + shift, y + shift]), 1e-10)
