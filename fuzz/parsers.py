"""Fuzz one parser: ``python fuzz/parsers.py TARGET -max_total_time=300``.

Any exception but a SolarnetError, and any input that takes more than two seconds, is a finding.
"""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np
from astropy.io import fits

with atheris.instrument_imports(include=["solarnet_astropy"]):
    from solarnet_astropy import SolarnetError, SolarnetWarning, SolarnetWCS, units
    from solarnet_astropy.hdu._references import parse_reference, parse_reference_list
    from solarnet_astropy.observation._formula import Formula
    from solarnet_astropy.observation._history import parse_parameters

TABLES = fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(np.arange(3.0) / 9, name="WCSDVARR")])


def references(text):
    parse_reference(text)
    parse_reference_list(text, "VAR_KEYS")


def records(text):
    header = fits.Header({"NAXIS": 2, "NAXIS1": 3, "NAXIS2": 2, "CWDIS1": "Lookup"})
    for record in text.split("|")[:12]:
        header.append(fits.Card.fromstring(f"DW1     = '{record[:68]}'"), end=True)
    SolarnetWCS(header, TABLES)(1, 1)


def unit(text):
    units.parse(text)
    units.from_comment(text)


def sigmadat(text):
    formula = Formula(text, "SIGMADAT")
    formula(dict.fromkeys(formula.names, np.array([-1.0, 2.0])))


TARGETS = {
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
            attempt(seed.encode())  # the first call's imports would count as a slow input
            (Path(corpus) / str(n)).write_text(seed)
        atheris.Setup([sys.argv[0], "-timeout=2", *sys.argv[2:], corpus], attempt)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
