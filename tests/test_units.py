import astropy.constants as const
import astropy.units as u
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close

import solarnet_astropy as sn
from solarnet_astropy import units

SPECTRAL = u.W / u.m**2 / u.sr / u.nm


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("DN/(W/m2/sr/nm)", u.DN / SPECTRAL),
        ("W/m2/sr/nm", SPECTRAL),
        ("W m^-2 Hz^-1 sr^-1", u.W / u.m**2 / u.Hz / u.sr),
        ("W / (nm sr m2)", SPECTRAL),
        ("ergs/cm2/sec/Angstrom", u.erg / u.cm**2 / u.s / u.AA),
        ("photons/(arcsecs2/s)", u.ph * u.s / u.arcsec**2),
        ("m**(1/2)", u.m**0.5),
        ("spectral_radiance s", SPECTRAL * u.s),
        *{"adu": u.adu, "Celsius": u.deg_C, "OBT": u.s, "degree": u.deg, " DEG ": u.deg}.items(),
        *{
            "arcsecs": u.arcsec,
            "Angstrom": u.AA,
            "Mm": u.Mm,
            "mm": u.mm,
            "dN": u.dN,
            "": u.one,
        }.items(),
    ],
)
def test_spellings(text, expected):
    assert units.parse(text) == expected


@pytest.mark.parametrize("text", ["furlongs", "m" * 300, "1e999 m", "m**(1/0)", "__import__('os')"])
def test_unknown_unit_warns_once_and_keeps_its_text(text):
    with pytest.warns(sn.SolarnetWarning, match="BUNIT: unknown unit") as caught:
        unit = units.parse(text, where="BUNIT")
    assert len(caught) == 1
    assert isinstance(unit, u.UnrecognizedUnit)
    assert unit.name == text


@given(
    st.lists(
        st.tuples(st.sampled_from([u.W, u.nm, u.sr, u.s, u.DN, u.adu, u.ph]), st.integers(-3, 3)),
        max_size=4,
    )
)
def test_what_astropy_prints_is_read_back(factors):
    unit = u.CompositeUnit(1, [base for base, _ in factors], [power for _, power in factors])
    assert units.parse(str(unit)) == unit


def test_comments_and_waveunit():
    assert units.from_comment("[Celsius] Average SFM grating temperature") == u.deg_C
    assert units.from_comment("[UTC] Start") is units.from_comment("Width [nm]") is None
    assert [units.from_waveunit(p) for p in (-9, "-10", -8.0, "angstrom")] == [
        u.nm,
        u.AA,
        10 * u.nm,
        u.AA,
    ]
    with pytest.raises(sn.SolarnetError, match="WAVEUNIT"):
        units.from_waveunit(-9.5)


def test_enable_is_opt_in():
    with units.enable():
        assert u.Unit("spectral_radiance") == SPECTRAL
        assert u.Unit("DEG/OBT") == u.deg / u.s
    with pytest.raises(ValueError, match="OBT"):
        u.Unit("OBT")


def test_equivalencies():
    assert (3 * u.DN).to(u.adu, units.dn_adu()) == 3 * u.adu
    radcal = units.counts_radiance([10, 20] * u.DN / SPECTRAL)
    close((2 * SPECTRAL).to_value(u.DN, radcal), [20, 40])
    close((40 * u.adu).to_value(SPECTRAL / u.Unit(1000), radcal), [4000, 2000], rtol=1e-12)
    photons = units.photon_energy_radiance(100 * u.nm)
    per_joule = (100 * u.nm / (const.h * const.c)).to_value(1 / u.J)
    close((1 * units.radiance).to_value(units.photon_radiance, photons), per_joule, rtol=1e-12)
    close((per_joule * units.photon_spectral_radiance).to_value(SPECTRAL, photons), 1, rtol=1e-12)
    with pytest.raises(sn.SolarnetError, match="RADCAL"):
        units.counts_radiance(3 * u.m)
