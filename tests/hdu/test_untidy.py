"""Untidy files give the clean file's answer, through every reader."""

import bz2
import gzip
import io
import zipfile

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from support import close, rows, scattered

import solarnet_astropy as sn

PIXELS = scattered((12, 20, 24, 1), 20)


@pytest.fixture(scope="module")
def clean():
    """A raster with a fit and a region, as bytes."""
    hdul = sn.sample.raster((24, 20, 12), windows=1)
    buffer, whole = io.BytesIO(), io.BytesIO()
    sn.fit(sn.open(hdul)[0]).write(buffer)
    fitted = fits.HDUList.fromstring(buffer.getvalue())
    hdul += [fits.ImageHDU(hdu.data, hdu.header) for hdu in fitted[:5]]
    hdul.append(rows("REGION", SHAPE=["circle"], X=[5.0], Y=[6.0], R=[3.0]))
    hdul.writeto(whole)
    return whole.getvalue()


def answers(source):
    name = "O VI 1032"
    window, result = sn.open(source)[name], sn.LevelP.read(source)
    lists = Table.read(source, format="solarnet-pixlist")
    keywords = Table.read(source, format="solarnet-varkeys", referrer=name)
    world = sn.SpiceWCS.from_file(source, name, time="measured").pixel_to_world(*PIXELS)
    return [
        window.data, window.cube.mask, window.cube.uncertainty.array, window.counts(),
        window.fill_saturated(1), world[0].Tx, world[0].Ty, world[0].observer.radius, world[1],
        world[2].mjd, sn.PixelList(lists).to_mask(), keywords["T_GRAT"], keywords["MIRRPOS"],
        result.evaluate(), result.components[0].parameters[1].error, result.reduced_chi2(),
        result.wcs(*PIXELS[[0, 1, 3]]), sn.Region.read(source).to_mask((20, 12)),
    ]  # fmt: skip


def written(path, content):
    path.write_bytes(content)
    return path


def zipped(content, folder):
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        archive.writestr("a.fits", content)
    return folder / "a.zip"


def edited(edit):
    def make(content, folder):
        with fits.open(io.BytesIO(content)) as hdul:
            (edit(hdul) or hdul).writeto(folder / "a.fits", output_verify="ignore")
        return folder / "a.fits"

    return make


def replaced(*pairs):
    def make(content, folder):
        for old, new in pairs:
            assert old in content
            content = content.replace(old, new.ljust(len(old)))
        return written(folder / "a.fits", content)

    return make


def tiled(hdul):
    options = {"compression_type": "GZIP_2", "quantize_level": 0}
    images = [fits.CompImageHDU(h.data, h.header, **options) if h.is_image else h for h in hdul]
    return fits.HDUList([fits.PrimaryHDU(), *images])


def reordered(hdul):
    for n, hdu in enumerate(hdul):
        if not hdu.is_image:
            cards = [
                card for card in hdu.header.cards if card.keyword.startswith(("WCSN", "EXTNAME"))
            ]
            hdul[n] = fits.BinTableHDU.from_columns(list(hdu.columns)[::-1], fits.Header(cards))
    return fits.HDUList(
        [fits.PrimaryHDU(), *hdul[:0:-1], fits.ImageHDU(hdul[0].data, hdul[0].header)]
    )


def recased(hdul):
    for hdu in hdul[1:]:
        hdu.header["EXTNAME"] = " " + hdu.header["EXTNAME"].swapcase()
        for name in () if hdu.is_image else hdu.columns.names:
            hdu.columns.change_name(name, name.lower())


def as_text_and_floats(hdul):
    for hdu in hdul:
        for key in hdu.header:
            if key.startswith(
                ("CRVAL", "CDELT", "PC1", "DSUN", "XPOSURE", "PTRA", "CMP_NP", "OBS_HDU", "ANA_")
            ):
                hdu.header[key] = f"{hdu.header[key]:.17E}".replace("E", "D")
            elif key in ("EXTVER", "NBIN", "NBIN2", "XDIMEN1"):
                hdu.header[key] = float(hdu.header[key])


def respelled(hdul):
    for hdu in hdul:
        if "CUNIT1" in hdu.header:
            hdu.header.update(
                CUNIT1="ARCSEC", CUNIT2="arcsecs", DATEREF="2022-03-17", CTYPE1="hpln-tan"
            )
    hdul[0].header["BUNIT"] = "W.m**-2.sr**-1.nm**-1"


FORMS = {
    "gzip": lambda content, folder: written(folder / "a.fits.gz", gzip.compress(content, 1)),
    "gzip without its suffix": lambda content, folder: written(
        folder / "a.fits", gzip.compress(content, 1)
    ),
    "bzip2": lambda content, folder: written(folder / "a.fits.bz2", bz2.compress(content, 1)),
    "zip": zipped,
    "buffer": lambda content, folder: io.BytesIO(content),
    "gzip buffer": lambda content, folder: io.BytesIO(gzip.compress(content, 1)),
    "HDUList": lambda content, folder: fits.HDUList.fromstring(content),
    "accents": lambda content, folder: str(written(folder / "données du jour.fits", content)),
    "no final padding": lambda content, folder: written(folder / "a.fits", content[:-2000]),
    "trailing zeros": lambda content, folder: written(folder / "a.fits", content + bytes(2880)),
    "re-saved": edited(lambda hdul: None),
    "tile compression": edited(tiled),
    "other order": edited(reordered),
    "other case": edited(recased),
    "numbers as text": edited(as_text_and_floats),
    "other spellings": edited(respelled),
    "non-ASCII comment": replaced(
        (b"Slit width", "Größe µm".encode("latin-1")), (b"Exposure time", "Durée".encode())
    ),
    "unverifiable cards": replaced(
        (b"CDELT3  =", b"cdelt3  ="),
        (b"OBSRVTRY= 'Solar Orbiter'", b"OBSRVTRY= Solar Orbiter"),
        (b"COMPLETE=", b"COM LETE="),
    ),
}


@pytest.fixture(scope="module")
def expected(clean):
    return answers(io.BytesIO(clean))


@pytest.mark.parametrize("form", FORMS)
def test_same_answers(clean, expected, tmp_path, form):
    for found, wanted in zip(answers(FORMS[form](clean, tmp_path)), expected, strict=True):
        close(found, wanted, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", ["tile compression", "other case", "non-ASCII comment", "unverifiable cards"]
)
def test_untidy_files_can_be_exported_and_their_fits_written(clean, expected, tmp_path, form):
    source = FORMS[form](clean, tmp_path)
    sn.export(source, tmp_path / "b.asdf")
    sn.export(tmp_path / "b.asdf", tmp_path / "b.fits")
    for found, wanted in zip(answers(tmp_path / "b.fits"), expected, strict=True):
        close(found, wanted, rtol=1e-12)
    sn.fit(sn.open(source)["O VI 1032"]).write(tmp_path / "c.fits")
    close(sn.LevelP.read(tmp_path / "c.fits").reduced_chi2(), expected[15], rtol=1e-9)


@pytest.mark.parametrize("opener", [open, gzip.open])
def test_open_files_stay_open_and_results_outlive_them(clean, expected, tmp_path, opener):
    path = written(tmp_path / "a", clean if opener is open else gzip.compress(clean, 1))
    with opener(path, "rb") as file:
        window = sn.open(file)[0]
        assert not file.closed
    close(window.cube.data, expected[0])
    with pytest.raises(sn.SolarnetError, match="closed"):
        sn.open(gzip_closed(path) if opener is gzip.open else closed_buffer())


def gzip_closed(path):
    with gzip.open(path) as file:
        return file


def closed_buffer():
    with io.BytesIO() as file:
        return file


def test_a_window_outlives_the_callers_hdulist(clean, expected, tmp_path):
    with fits.open(written(tmp_path / "a.fits", clean)) as hdul:
        window = sn.open(hdul)[0]
    close(window.counts(), expected[3])


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", ""])
@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-16-be"])
def test_headers_saved_as_text(raster, tmp_path, end, encoding):
    header = raster[0].header
    lines = header.tostring("\n", padding=False).split("\n")
    text = end.join(line.rstrip() if end else line for line in lines)
    expected = sn.SpiceWCS(header, raster)(*PIXELS)
    path = written(tmp_path / "header.txt", text.encode(encoding))
    close(sn.SpiceWCS(path, raster)(*PIXELS), expected)
    close(sn.SpiceWCS(text, raster)(*PIXELS), expected)
    assert sn.SpiceWCS.from_file(path, distortions=False).pixel_shape == (12, 20, 24, 1)


def test_a_header_typed_by_hand():
    text = "My header\n\n  ctype1 = 'WAVE'\nCUNIT1\t= 'nm'\nCRVAL1=70.5 / centré\n"
    text += f"NOTE = '{'x' * 99}'\nCRPIX1  = 1 / {'y' * 99}\n"
    assert sn.SolarnetWCS(text)(2) == 72.5
    assert sn.SolarnetWCS({"CRVAL1": 3.0, "CRPIX1": 1})(0) == 3


def test_empty_tables():
    empty = {name: np.zeros(0, "i4") for name in ("DIMENSION1", "DIMENSION2", "X", "Y")}
    hdul = fits.HDUList([fits.PrimaryHDU(), rows("REGION", **empty)])
    assert not sn.PixelList.read(hdul).to_mask((2, 3)).any()
    assert not sn.Region.read(hdul).to_mask((2, 3)).any()
