"""SOLNETEX, scaling and null values, observations in table columns, and IRIS's layout."""

import io
import pickle

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from support import DATEREF, OBSERVER, cells, close, file_of, header, image, rows, sky, wcslib

import solarnet_astropy as sn
from solarnet_astropy._reporting import quiet
from solarnet_astropy.cli._main import main

SERIES = (*sky(), ("UTC", "s", 0, 10, 1))


def with_cards(hdul, index, **cards):
    """Return the file's bytes with more cards, which astropy would have applied to the data."""
    hdul.writeto(buffer := io.BytesIO())
    content = buffer.getvalue()
    with fits.open(io.BytesIO(content)) as written:
        head, place = written[index].header.copy(), written[index].fileinfo()
    head.update(cards)
    start, end = content[: place["hdrLoc"]], content[place["datLoc"] :]
    return io.BytesIO(start + head.tostring().encode() + end)


def test_keywords_in_solnetex_are_ignored_but_kept(tmp_path):
    head = header((4, 4), *sky(), SOLNETEX="PLANNER, SIGMADAT,VAR_KEYS, CDELT1", SIGMADAT=123.0)
    head["VAR_KEYS"] = "none of; ours"
    observation = sn.open(file_of(np.ones((4, 4)), head))[0]
    assert observation.uncertainty is None
    assert not observation.variables.errors
    close(observation.wcs(0, 0), wcslib(head, [0, 0]), 1e-8)  # the Standard's cannot be excepted
    assert observation[1:].header["SIGMADAT"] == 123
    assert observation[1:].uncertainty is None
    observation.with_data(np.ones((4, 4)), uncertainty=np.full((4, 4), 2.0)).write(
        tmp_path / "a.fits"
    )
    close(sn.open(tmp_path / "a.fits")[0].uncertainty.array, np.full((4, 4), 2))
    added = sn.add_variable_keyword(file_of(np.ones((4, 4)), head), "PLANNER", np.arange(4))
    assert list(sn.VariableKeywords(added[0], added)) == ["PLANNER"]


@pytest.mark.parametrize("unscaled", [False, True])
@pytest.mark.parametrize(
    ("stored", "cards", "expected"),
    [
        ("i2", {"BSCALE": 0.5, "BZERO": 5.0, "BLANK": -7}, [3005, np.nan]),
        ("i2", {"BZERO": 32768}, [38768, 32761]),
        ("f4", {"BSCALE": 2.0}, [12000, -14]),
    ],
)
def test_an_hdulist_is_scaled_however_it_was_opened(stored, cards, expected, unscaled):
    content = with_cards(file_of(np.array([[6000, -7]], stored), None), 0, **cards)
    with fits.open(content, do_not_scale_image_data=unscaled) as hdul:
        observation = sn.open(hdul)[0]
        close(observation.data[0], expected)
        assert observation.mask[0].tolist() == np.isnan(expected).tolist()


@pytest.mark.parametrize(
    ("dtype", "cards", "expected"),
    [
        ("i2", {"TSCAL1": 0.1, "TZERO1": 5}, [5.1, np.nan, 5.3]),
        ("i4", {"TZERO1": 2**31}, [2**31 + 1, np.nan, 2**31 + 3]),
        ("i8", {"TZERO1": 2**63}, [2**63, np.nan, 2**63]),
        ("f4", {"TSCAL1": 2.0}, [2, -198, 6]),
    ],
)
def test_null_values_of_scaled_columns(dtype, cards, expected):
    values = np.array([1, -99, 3], dtype)
    hdul = file_of(np.ones(3), header((3,), VAR_KEYS="T;K"), cells("T", {"K": values}))
    found = sn.open(with_cards(hdul, 1, TNULL1=-99, **cards))[0].variables["K"]
    close(found.values, expected, 1e-9, 1e-15)
    listed = rows("L", V=values, DIMENSION1=[1, 2, 3])
    hdul = file_of(np.ones(3), header((3,), PIXLISTS="L;V"), listed)
    column = sn.open(with_cards(hdul, 1, TNULL1=-99, **cards))[0].pixel_lists["L"].table["V"]
    assert np.ma.getmaskarray(column).tolist() == np.isnan(expected).tolist()


def test_blank_in_an_image_of_a_keyword_and_nulls_in_an_ascii_table():
    values = image(np.array([1, 9, 3], "u2"), name="K", BLANK=9 - 32768)
    text = [fits.Column(name, "I5", array=data, null="-99") for name, data in
            (("DIMENSION1", [1, 2]), ("V", [-99, 0]))]  # fmt: skip
    listed = fits.TableHDU.from_columns(text, name="L")
    hdul = file_of(np.ones(3), header((3,), VAR_KEYS="K;", PIXLISTS="L;V"), values, listed)
    observation = sn.open(with_cards(hdul, 0))[0]
    close(observation.variables["K"].values, [1, np.nan, 3])
    assert observation.pixel_lists["L"].table["V"].tolist() == [None, 0]


def variable_length_region():
    x = [np.array([3], "i2"), np.array([0, 9, 9], "i2")]
    columns = [fits.Column("SHAPE", "8A", array=["point", "polygon"])]
    columns += [fits.Column(name, "PI()", array=x) for name in ("X", "Y", "BITS")]
    columns += [fits.Column("R", "PE()", array=[np.zeros(0, "f4"), np.array([np.nan, 2], "f4")])]
    columns += [fits.Column("COMPONENT", "I", array=[1, 2])]
    return file_of(None, None, fits.BinTableHDU.from_columns(columns, name="REGION"))


def test_variable_length_cells_come_back_as_they_were(tmp_path):
    variable_length_region().writeto(tmp_path / "a.fits")
    region = sn.Region.read(tmp_path / "a.fits")
    region.write(tmp_path / "b.fits")
    sn.export(tmp_path / "a.fits", tmp_path / "c.asdf")
    sn.export(tmp_path / "c.asdf", tmp_path / "d.fits")
    sn.export(tmp_path / "a.fits", tmp_path / "e.fits")
    asdf.AsdfFile({"region": region}).write_to(tmp_path / "f.asdf")
    with asdf.open(tmp_path / "f.asdf", lazy_load=False) as file:
        copies = [file["region"], *(sn.Region.read(tmp_path / f"{n}.fits") for n in "bde")]
    columns = [copy.table["BITS"] for copy in copies]
    assert not any(column.meta for column in columns)
    columns += [fits.getdata(tmp_path / f"{name}.fits")["X"] for name in "de"]
    for column in columns:
        assert [cell.tolist() for cell in column] == [[3], [0, 9, 9]]
        assert {cell.dtype.name for cell in column} == {"int16"}


def test_a_scaled_variable_length_column_is_refused(tmp_path):
    content = with_cards(variable_length_region(), 1, TSCAL2=0.5)
    for use in (sn.Region.read, lambda source: sn.export(source, tmp_path / "a.fits")):
        with pytest.raises(sn.SolarnetError, match="TSCAL2: a scaled variable-length"):
            use(content)


@pytest.mark.parametrize("system", ["TAI", "GPS", "UTC"])
@pytest.mark.parametrize("by_time", [False, True])
def test_times_are_written_in_the_scale_that_they_are_read_in(system, by_time):
    times = Time(DATEREF) + np.arange(6) * 10 * u.s
    source = file_of(np.ones((6, 4, 4)), header((4, 4, 6), *SERIES, TIMESYS=system))
    values, options = (
        (times, {"coordinates": {"TT": times}}) if by_time else (times[:, None, None], {})
    )
    hdul = sn.add_variable_keyword(source, "DATE-BEG", values, **options)
    close(
        (sn.VariableKeywords(hdul[0], hdul)["DATE-BEG"].to_time().ravel() - times).sec,
        [0] * 6,
        1e-6,
    )
    assert hdul[0].header["DATE-BEG"][17:19] == {"TAI": "37", "GPS": "18", "UTC": "00"}[system]


def test_association_through_alternate_systems_and_one_sky_axis():
    head = header((4, 4, 6), *sky(0, 0, 1, (1, 1)), ("WAVE",), VAR_KEYS="M;T,X,BOTH,OWN")
    head.update(CTYPE1A="UTC", CDELT1A=10, CRPIX1A=1, CTYPE2A="HPLT", CTYPE3A="WAVE")
    grid = np.arange(50.0) + 100 * np.arange(5)[:, None]
    columns = {"T": np.arange(50.0), "X": np.arange(9.0), "BOTH": grid, "OWN": np.arange(50.0)}
    cards = {"1CTYP1": "UTC", "1CTYP2": "HPLN-TAN", "1CUNI2": "arcsec", "1CTYP3": "TIME"}
    cards |= {"2CTYP3": "HPLN", "2CUNI3": "arcsec", "2CRPX3": 1, "1CTYP4": "SCAN", "1CTY4B": "UTC"}
    cards |= {f"1CRPX{n}": 1 for n in (1, 2, 3)} | {"1CRP4B": 1, "1CDE4B": 2, "DATEREF": DATEREF}
    variables = sn.open(file_of(np.ones((6, 4, 4)), head, cells("M", columns, **cards)))[
        0
    ].variables
    close([variables[name].at(2, 1, 3) for name in columns], [20, 2, 220, 10], 1e-6)
    assert variables["T"].broadcast().shape == (1, 1, 4)


def in_columns(rows_of_data=1):
    data = np.arange(60 * rows_of_data, dtype="i2").reshape(rows_of_data, 3, 4, 5)
    table = Table({"He I": data, "O V": data * 2, "TEMP": np.ones((rows_of_data, 3, 1, 1))})
    hdu = fits.table_to_hdu(table)
    hdu.header.update(OBSERVER | {"EXTNAME": "SPECTRA", "DETECTOR": "general", "DATEREF": DATEREF})
    for n, axis in enumerate(SERIES, 1):
        for column in (1, 2):
            stems = ("CTYP", "CUNI", "CRVL", "CDLT", "CRPX")
            hdu.header.update({f"{n}{s}{column}": v for s, v in zip(stems, axis, strict=True)})
    hdu.header.update({"12PC1": 0.2, "TUNIT1": "DN", "TNULL1": 7, "WCSN3": "PIXEL-TO-PIXEL"})
    hdu.header["TKEYS1"] = 'OBS_HDU=1, DETECTOR="ZUN, A", WAVELNTH = 1280, SIGMADAT="2 * WAVELNTH"'
    return file_of(None, None, hdu)


def test_observations_in_the_columns_of_a_table(tmp_path):
    hdul = in_columns()
    hdul[1].header.update(TVARK1="SPECTRA;TEMP", TPXLS1="SATPIXLIST;")
    hdul.append(rows("SATPIXLIST", DIMENSION1=[1], DIMENSION2=[1], DIMENSION3=[1]))
    hdul.writeto(path := tmp_path / "a.fits")
    sn.export(path, tmp_path / "a.asdf")
    sn.export(path, tmp_path / "b.fits")
    sn.open(path)[0][:].write(tmp_path / "c.fits")
    expected = wcslib(header((5, 4, 3), *SERIES, PC1_2=0.2), [1, 2, 2])
    for name in ("a.fits", "a.asdf", "b.fits", "c.fits"):
        file = sn.open(tmp_path / name)
        assert file.names == ("He I",)
        observation = pickle.loads(pickle.dumps(file[0]))
        assert (observation.unit, observation.header["DETECTOR"]) == (u.DN, "ZUN, A")
        assert observation.data[2, 3, 4] == 59
        assert np.flatnonzero(observation.mask).tolist() == [0, 7]
        assert observation.uncertainty.array[1, 1, 1] == 2560
        assert observation.variables["TEMP"].at(0, 0, 2) == 1
        close(observation.wcs(1, 2, 2), expected, 1e-8)
    assert main(["check", "--strict", str(path)]) == 0


def test_obs_hdu_in_the_header_holds_for_every_array_that_serves_no_other():
    hdul = in_columns(2)
    hdul[1].header.update(OBS_HDU=1, TVARK2="SPECTRA;TEMP")
    file = sn.open(hdul)
    assert file.names == ("He I", "O V")
    assert (file[1].data[1, 2, 3, 4], file[1].header["DETECTOR"]) == (238, "general")
    assert np.flatnonzero(file[0].mask).tolist() == [7]
    assert len(hdul) == 2


def test_the_layout_of_iris(tmp_path):
    primary = {"TELESCOP": "IRIS", "TDESC1": "Si IV 1403", "BUNIT": "Corrected DN"} | OBSERVER
    axes = {"CTYPE1": "WAVE", "CUNIT1": "Angstrom", "CRVAL1": 1402.0, "CDELT1": 0.05}
    noise = np.random.default_rng(0).normal(10, 1, (4, 5, 40))
    spectra = noise + 300 * np.exp(-(((np.arange(40) - 20) / 4) ** 2))
    spectra[0, 0, 0] = -200
    log = fits.TableHDU.from_columns([fits.Column("NAME", "A8", array=["abcdefgh"])])
    hdul = file_of(None, fits.Header(primary), image(spectra, **axes), image(np.ones((4, 9))), log)
    (path := tmp_path / "a.fits").write_bytes(with_cards(hdul, 3, TFORM1="A5").getvalue())
    sn.export(path, tmp_path / "a.asdf")
    sn.export(tmp_path / "a.asdf", tmp_path / "b.fits")
    assert b"abcdefgh" in (tmp_path / "b.fits").read_bytes()
    for source in (path, tmp_path / "b.fits", hdul):
        window = sn.open(source)["Si IV 1403"]
        assert (window.unit, np.flatnonzero(window.mask).tolist()) == (u.DN, [0])
    assert "EXTNAME" not in hdul[1].header
    assert main(["fit", str(path), "--output", str(tmp_path)]) == 0
    assert sn.open(tmp_path / "a_fit.fits").results.names == ("Si IV 1403 results",)


def test_despiking_unresolved_lines_warns(real):
    window = sn.open(real / "other/iris_raster_20140329.fits")["C II 1336"]
    with pytest.warns(sn.SolarnetWarning, match="probably real features"):
        window.despike()


def test_columns_that_share_a_name_are_told_apart_by_their_tables(tmp_path):
    hdul = fits.HDUList([fits.PrimaryHDU(header=fits.Header({"EXTNAME": "FLAT"}))])
    for n, (table, column) in enumerate([("A", "DATA"), ("B", "DATA"), ("C", "FLAT")]):
        hdul.append(cells(table, {column: np.full((3, 4), float(n))}, TKEYS1="OBS_HDU=1"))
    sn.export(hdul, tmp_path / "a.fits")
    for file in map(sn.open, (hdul, tmp_path / "a.fits")):
        assert file.names == ("A DATA", "B DATA", "C FLAT")
        assert [item.data[0, 0] for item in file.observations] == [0, 1, 2]


def test_tkeys_ignores_blanks_and_what_it_cannot_read():
    text = 'FILTER = "Al, open", , odd, SIZE=[1, 2], WAVELNTH = 1 280, OBS_HDU=1'
    head = sn.open(file_of(None, None, cells("A", {"D": np.ones((3, 4))}, TKEYS1=text)))[0].header
    assert [head[key] for key in ("FILTER", "SIZE", "WAVELNTH")] == ["Al, open", "[1,2]", 1280]


def test_a_keyword_is_found_on_both_sides_of_longitude_zero():
    axes = ("CRLN-CAR", "deg", 0, 1, 3), ("CRLT-CAR", "deg", 0, 1, 1)
    grid = {"1CTYP1": "CRLN", "1CUNI1": "deg", "1CRPX1": 11}
    column = cells("M", {"R0": np.arange(-10.0, 11)}, **grid)
    hdul = file_of(np.ones((4, 5)), header((5, 4), *axes, VAR_KEYS="M;R0"), column)
    close(sn.open(hdul)[0].variables["R0"].at(np.arange(5), 0), [-2, -1, 0, 1, 2], 1e-9)


def test_wavelength_keywords_and_a_logarithmic_unit():
    cards = {"WAVEUNIT": -10, "WAVEMIN": 1000.0, "WAVEMAX": 1050.0, "BUNIT": "log(W/m2)"}
    cards |= {"OBS_VR": 3e4, "SPECSYS": "TOPOCENT", "VELOSYS": 3e4}
    head = header((6,), ("WAVE", "nm", 100, 1, 1), **cards)
    whole = sn.open(file_of(np.ones(6), head))[0]
    with pytest.warns(sn.SolarnetWarning, match="BUNIT.*kept as text"):
        assert str(whole.unit) == "log(W/m2)"
    with quiet():
        part = whole[2:]
    close(part.wcs.pixel_to_world(0).to_value(u.nm), 102, 1e-10)
    close([part.header["WAVEMIN"], part.header["WAVEMAX"]], [1015, 1050], 1e-9)


def test_keywords_that_are_kept_and_change_no_coordinate(tmp_path):
    axes, pixel = (*sky(), ("WAVE", "nm", 500, 0.1, 1), ("STOKES", "", 1, 1, 1)), (1, 2, 1, 3)
    cards = {"CRDER1": 0.3, "CSYER3": 0.01, "POLCCONV": "(+HPLT,-HPLN,+HPRZ)", "POLCANGL": 45.5}
    cards |= {"OBS_VR": 36620.0, "SPECSYS": "TOPOCENT", "VELOSYS": 0.0}
    data = np.arange(96.0).reshape(4, 2, 3, 4)
    sn.open(file_of(data, header((), *axes, **cards)))[0][..., :2].write(tmp_path / "a.fits")
    found = sn.open(tmp_path / "a.fits")[0]
    assert {key: found.header[key] for key in cards} == cards
    close(found.data, data[..., :2])
    close(found.wcs(*pixel), wcslib(header((), *axes), pixel), 1e-8)
