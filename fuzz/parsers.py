"""Fuzz one parser: ``python fuzz/parsers.py TARGET -max_total_time=300``.

Any exception but a SolarnetError, and any input that takes more than two seconds, is a finding.
"""

import contextlib
import gzip
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np
from astropy.io import fits

with atheris.instrument_imports(include=["solarnet_astropy"]):
    from solarnet_astropy import LevelP, SolarnetError, SolarnetWarning, SolarnetWCS, units
    from solarnet_astropy.hdu._asdf import read_asdf
    from solarnet_astropy.hdu._dates import parse_dates
    from solarnet_astropy.hdu._open import open_source
    from solarnet_astropy.hdu._references import parse_reference, parse_reference_list
    from solarnet_astropy.observation.base._history import parse_parameters
    from solarnet_astropy.observation.noise._formula import Formula

TABLES = fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(np.arange(3.0) / 9, name="WCSDVARR")])


def references(text):
    parse_reference(text)
    parse_reference_list(text, "VAR_KEYS")


def records(text, kind="Lookup"):
    header = fits.Header({"NAXIS": 2, "NAXIS1": 3, "NAXIS2": 2, "CWDIS1": kind})
    for record in text.split("|")[:12]:
        header.append(fits.Card.fromstring(f"DW1     = '{record[:68]}'"), end=True)
    SolarnetWCS(header, TABLES)(1, 1)


def unit(text):
    units.parse(text)
    units.from_comment(text)


def sigmadat(text):
    formula = Formula(text, "SIGMADAT")
    formula(dict.fromkeys(formula.names, np.array([-1.0, 2.0])))


def ties(text):
    """Read a result whose ties and priors are the text's."""
    hdu = fits.PrimaryHDU(np.ones((5, 2)))
    hdu.header.update(OBS_HDU=2, ANA_NCMP=2, CTYPE2="PARAMETER", CMP_NP1=3, CMP_NP2=1)
    hdu.header.update(CMPTYP1="Gaussian", CMPTYP2="Polynomial")
    for card in text.split("|")[:12]:
        key, _, value = card.partition("=")
        if re.fullmatch("P[A-Z0-9]{1,7}", key):
            hdu.header.append(fits.Card.fromstring(f"{key:8}= {value[:68]}"))
    LevelP.read(fits.HDUList([hdu])).to_model()


def load_all(source):
    return [extension.data for extension in source.extensions]


def asdf_file(text):
    for source in read_asdf(io.BytesIO(text.encode("latin-1"))):
        load_all(source)


def compressed(text):
    load_all(open_source(io.BytesIO(gzip.compress(text.encode("latin-1"), 1))))


def _fits_seed():
    TABLES.writeto(buffer := io.BytesIO())
    return buffer.getvalue().decode("latin-1")


ASDF_SEED = """#ASDF 1.0.0
%YAML 1.1
--- !<tag:stsci.edu:asdf/core/asdf-1.1.0>
solarnet: !<asdf://solarnet_astropy/tags/file-1.0.0>
  hdus:
  - header: [SIMPLE  = T]
    image: !<tag:stsci.edu:asdf/core/ndarray-1.1.0>
      {source: 0, datatype: int16, byteorder: big, shape: [2, 2]}
...
\xd3BLK\x00\x30""" + ("\0" * 8 + ("\0" * 7 + "\x08") * 3 + "\0" * 16 + "12345678")

TARGETS = {
    "asdf": (asdf_file, [ASDF_SEED]),
    "compressed": (compressed, [_fits_seed()]),
    "dates": (
        lambda text: parse_dates(text, "DATE"),
        ["2022-03-17T00:00:60.5Z", "17-Mar-22 01:02"],
    ),
    "polynomial": (
        lambda text: records(text, "Polynomial"),
        ["NAXES: 1|AXIS.1: 1|NAUX: 1|AUX.1.COEFF.1: 1|NTERMS: 1|TERM.1.VAR.1: 2|TERM.1.AUX.1: -1"],
    ),
    "ties": (ties, ["PTIE2A='1A'|PTIEA2A=0.1|PFOL1C='1B'|PPRIM1B=0.0|PPRIS1B=3.0|PADAP1B=T"]),
    "references": (references, ["A;B[c d],E,../f*.fits;G;H,I;", "./a.fits;EXT"]),
    "records": (
        records,
        ["EXTVER: 1|NAXES: 1|AXIS.1: 1|OFFSET.1: 0|SCALE.1: 1|ASSOCIATE: 1|APPLY: 6"],
    ),
    "units": (unit, ["DN/(W/m2/sr/nm)", "[Celsius] x", "10**-3 W m^-2 Hz^(1/2) log(K)"]),
    "sigmadat": (sigmadat, ["sqrt(A*B^2*(data>0) + 1.5d-3)/-ALOG10(!pi < 2)"]),
    "prpara": (parse_parameters, ['a=1, /b, c=[1,"x"]', '{"a": [1]}', "<a b='1'>c</a>", "[T]"]),
}


def main():
    target, seeds = TARGETS[sys.argv[1]]

    def attempt(content):
        with warnings.catch_warnings(), contextlib.suppress(SolarnetError):
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", SolarnetWarning)
            target(content.decode("latin-1"))

    with tempfile.TemporaryDirectory() as corpus:
        for n, seed in enumerate(seeds):
            attempt(seed.encode("latin-1"))  # the first call's imports would count as a slow input
            (Path(corpus) / str(n)).write_text(seed, "latin-1")
        atheris.Setup([sys.argv[0], "-timeout=2", *sys.argv[2:], corpus], attempt)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
