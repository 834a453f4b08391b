"""Builders and slow, obvious references. None of this uses the package."""

import shutil
import subprocess
import warnings

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS

OBSERVER = {"DATE-AVG": "2022-03-17T00:30:00", "DSUN_OBS": 6e10, "HGLN_OBS": 20.0, "HGLT_OBS": -3.0}
DATEREF = "2022-03-17T00:00:00"


def sampled(cases, every=2):
    """Mark the cases of a long test, but for one in ``every``, as only for the exhaustive run."""
    further = pytest.mark.exhaustive
    return [pytest.param(case, marks=[further] * bool(n % every)) for n, case in enumerate(cases)]


def header(lengths=(), *axes, **cards):
    """Each axis is (CTYPE, CUNIT, CRVAL, CDELT, CRPIX). A ``__`` in a keyword is a hyphen."""
    result = fits.Header([("NAXIS", len(lengths))])
    result.update({f"NAXIS{n}": length for n, length in enumerate(lengths, 1)})
    for n, axis in enumerate(axes, 1):
        names = ("CTYPE", "CUNIT", "CRVAL", "CDELT", "CRPIX")
        result.update({f"{name}{n}": value for name, value in zip(names, axis, strict=False)})
    result.update(OBSERVER | {"DATEREF": DATEREF})
    result.update({key.replace("__", "-"): value for key, value in cards.items()})
    return result


def sky(lon=100.0, lat=-200.0, step=2.0, crpix=(5.0, 4.0), code="TAN", unit="arcsec"):
    return (f"HPLN-{code}", unit, lon, step, crpix[0]), (f"HPLT-{code}", unit, lat, step, crpix[1])


def image(data, header=None, name=None, **cards):
    hdu = fits.ImageHDU(data, header)
    hdu.header.update(({"EXTNAME": name} if name else {}) | cards)
    return hdu


def file_of(data, header, *extensions):
    return fits.HDUList([fits.PrimaryHDU(data, header), *extensions])


def cells(name, columns, **cards):
    """A one-row table with an array in each cell, as variable keywords and -TAB have it."""
    made = []
    for column, values in columns.items():
        values = np.asarray(values)
        lengths, count = list(values.shape[::-1]), values.size
        if values.dtype.kind == "U":
            width = max(map(len, values.flat))
            code, lengths, count = "A", [width, *lengths], count * width
        else:
            code = {"f8": "D", "f4": "E", "i8": "K", "i4": "J", "i2": "I", "u2": "I"}[
                values.dtype.str[1:]
            ]
        zero = 32768 if values.dtype == np.uint16 else None
        dim = f"({','.join(map(str, lengths))})"
        made.append(fits.Column(column, f"{count}{code}", dim=dim, bzero=zero, array=values[None]))
    hdu = fits.BinTableHDU.from_columns(made)
    hdu.header.update({"EXTNAME": name} | cards)
    return hdu


def rows(name, **columns):
    from astropy.table import Table

    hdu = fits.table_to_hdu(Table(columns))
    hdu.header["EXTNAME"] = name
    return hdu


def declare(header, coordinate, version, axes, associate=1, apply=6, family="W", key="", **more):
    header[f"C{family}DIS{coordinate}{key}"] = "Lookup"
    records = {"EXTVER": version, "NAXES": len(axes)} | {
        f"AXIS.{j}": a for j, a in enumerate(axes, 1)
    }
    records |= {name.replace("_", "."): value for name, value in more.items()}
    if family == "W":
        records |= {"ASSOCIATE": associate, "APPLY": apply}
    for field, value in records.items():
        header.append((f"D{family}{coordinate}{key}", f"{field}: {value}"), end=True)


def table(version, values, **cards):
    return image(np.asarray(values), name="WCSDVARR", EXTVER=version, **cards)


def wcslib(header, pixels, fobj=None, key=" "):
    """WCSLIB's coordinates in the header's units, with signed helioprojective longitudes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wcs = WCS(header, fobj, key=key)
        world = wcs.all_pix2world(*np.broadcast_arrays(*pixels), 0)
    results = []
    for n, values in enumerate(world):
        ctype, unit = wcs.wcs.ctype[n], header.get(f"CUNIT{n + 1}{key.strip()}")
        if ctype.startswith(("HPLN-", "HGLN-")) and not ctype.endswith("TAB"):
            values = (values + 180) % 360 - 180
        elif ctype.startswith(("RA--", "GLON-", "CRLN-")):
            values = values % 360
        converts = unit and not ctype.endswith("TAB")
        results.append(wcs.wcs.cunit[n].to(u.Unit(unit), values) if converts else values)
    return results


def spice_reference(hdul, pixels, index=0):
    """Section 4.4.1.3.6 of the SPICE document: WCSLIB, plus each exposure's offsets."""
    world = wcslib(hdul[index].header, pixels)
    exposure = pixels[3] if hdul[index].header["NAXIS4"] > 1 else pixels[0]
    for n in (0, 1):
        offsets = hdul["WCSDVARR", n + 1].data
        world[n] = world[n] + np.interp(exposure, np.arange(len(offsets)), offsets)
    return world


def scattered(lengths, count=300, seed=0):
    """Pixels all over an array, its outer edges included."""
    fractions = np.random.default_rng(seed).random((len(lengths), count))
    fractions[:, : count // 5] = fractions[:, : count // 5].round()
    return fractions * np.array(lengths)[:, None] - 0.5


def close(actual, expected, atol=0.0, rtol=0.0):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol, atol)


def verify_fits(path):
    """fitsverify must find no error, and warn only of what the conventions themselves ask for."""
    if not shutil.which("fitsverify"):
        pytest.skip("fitsverify is not installed")
    report = subprocess.run(["fitsverify", str(path)], capture_output=True, text=True, check=False)
    lines = [
        line for line in (report.stdout + report.stderr).splitlines() if line.startswith("*** ")
    ]
    expected = ("is duplicated in card", "contains character", ": Name ")
    assert [line for line in lines if not any(text in line for text in expected)] == []
    assert "and 0 error(s)" in report.stdout


def sst_extensions(header):
    """The -TAB and cavity-map extensions that an SST header describes, with simulated values."""
    nx, ny, tunings, _, scans = (header[f"NAXIS{n}"] for n in range(1, 6))
    scan, tuning, y, x = np.indices((scans, tunings, 2, 2)).astype(float)
    wave = 854.2 + 0.004 * (tuning - tunings / 2) + 2e-5 * (tuning - tunings / 2) ** 3
    lon, lat = 400 + 70 * x - 25 * y + 0.05 * scan, 130 + 25 * x + 70 * y + x * y * 0.01
    array = np.stack([lon, lat, wave, 38264 + 22 * scan + 0.9 * tuning + 0.1 * scan**2], axis=-1)
    columns = {"HPLN+HPLT+WAVE+TIME": array, "HPLN-INDEX": [1.0, nx], "HPLT-INDEX": [1.0, ny]}
    rows_, columns_ = np.ogrid[:ny, :nx]
    pattern = 0.005 * np.sin(columns_ / (nx / 5)) * np.cos(rows_ / (ny / 4))
    cavity = (pattern * (1 + 0.02 * np.arange(scans)[:, None, None, None, None])).astype("f4")
    grid = {f"{stem}{n}": 1.0 for stem in ("CRPIX", "CDELT", "CRVAL") for n in range(1, 6)}
    del grid["CRVAL4"]
    return [cells("WCS-TAB", columns), table(1, cavity, **grid)]


def sst_header(lengths=(12, 10, 9, 2, 3)):
    types = ("HPLN-TAB", "HPLT-TAB", "WAVE-TAB", "STOKES", "UTC--TAB")
    units = ("arcsec", "arcsec", "nm", "", "s")
    result = header(
        lengths,
        *((t, unit, int(not unit), 1, int(not unit)) for t, unit in zip(types, units, strict=True)),
    )
    for m, n in enumerate((1, 2, 3, 5), 1):
        result.update({f"PS{n}_0": "WCS-TAB", f"PS{n}_1": "HPLN+HPLT+WAVE+TIME", f"PV{n}_3": m})
    result.update(PS1_2="HPLN-INDEX", PS2_2="HPLT-INDEX", OBS_HDU=1, BUNIT="W m^-2 Hz^-1 sr^-1")
    declare(result, 3, 1, [1, 2, 3, 4, 5])
    return result
