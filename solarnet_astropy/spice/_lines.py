"""The lines that SPICE sees."""

import re

import astropy.units as u
from astropy.table import QTable

from ..observation.base import ListedLine

_SOURCES = {
    "N": "NIST Atomic Spectra Database, from energy levels",
    "M": "NIST Atomic Spectra Database, mean of an unresolved multiplet",
    "O": "Morton (2003), ApJS 149, 205",
    "C": "CHIANTI 10.1",
    "D": "CHIANTI 10.1's Ne VIII 77.04, with the doublet's splitting from NIST",
    "2": "CHIANTI 10.1, doubled as it is seen in second order",
    "S": "SAFFRON's SPICE line catalogue",
    "Q": "SPICE quicklook software's line list",
}
# Name, vacuum wavelength (nm), its uncertainty (pm), source, log T, log of the usual strength.
# A line that the IDL quicklook software lists has that name, however the wavelength rounds.
_TABLE = (
    ("Ar VIII + S III 70.03", 70.0240, 4, "N", 5.6, -1.5),
    ("O III 70.23", 70.2337, 1, "N", 4.9, -1.0),
    ("O III 70.28", 70.2878, 5, "M", 4.9, -0.5),
    ("O III 70.38", 70.3853, 1, "M", 4.9, -0.5),
    ("Mg IX 70.60", 70.6060, 3, "N", 6.0, -1.0),
    ("S VI 71.27", 71.2687, 3, "M", 5.3, -2.0),
    ("Ar VIII 71.38", 71.3801, 2, "N", 5.6, -2.0),
    ("O II 71.85", 71.8530, 3, "M", 4.7, -1.0),
    ("Fe XX 72.16", 72.155, 10, "S", 7.0, -2.5),
    ("S IV 74.49", 74.4904, 1, "N", 5.0, -2.0),
    ("N II 74.58", 74.5841, 1, "C", 4.5, -2.0),
    ("N II 74.70", 74.6984, 1, "N", 4.5, -2.0),
    ("S IV 74.84", 74.8393, 1, "N", 5.0, -1.5),
    ("Mg IX 74.96", 74.9552, 3, "N", 6.0, -1.5),
    ("S IV 75.02", 75.0221, 1, "N", 5.0, -1.0),
    ("S IV 75.38", 75.3760, 2, "N", 5.0, -2.0),
    ("O V 75.87", 75.8677, 1, "N", 5.4, -1.5),
    ("O V 75.94", 75.9442, 1, "N", 5.4, -1.5),
    ("O V 76.03", 76.0410, 3, "M", 5.4, -0.5),
    ("O V 76.11", 76.1128, 1, "N", 5.4, -2.0),
    ("O V 76.20", 76.2004, 1, "N", 5.4, -1.5),
    ("N III 76.33", 76.3334, 1, "N", 4.9, -1.5),
    ("N III 76.44", 76.4351, 1, "N", 4.9, -1.5),
    ("N IV 76.51", 76.5147, 1, "N", 5.15, 0.0),
    ("Ne VIII 77.04", 77.0428, 2, "C", 5.8, 0.0),
    ("Mg VIII 77.23", 77.2260, 5, "C", 5.9, -1.5),
    ("N III 77.24", 77.2384, 1, "C", 4.9, -2.0),
    ("O V 77.45", 77.4518, 1, "N", 5.4, -2.0),
    ("N II + S X 77.61", 77.61, 15, "Q", 4.5, -1.5),
    ("O IV 77.99", 77.9875, 4, "M", 5.2, -2.0),
    ("Ne VIII 78.03", 78.0343, 5, "D", 5.8, -0.5),
    ("Mg VIII 78.23", 78.2362, 5, "C", 5.9, -1.5),
    ("S XI 78.30", 78.2957, 5, "N", 6.3, -2.0),
    ("S V 78.65", 78.6468, 1, "N", 5.2, -0.5),
    ("O IV 78.77", 78.7710, 1, "N", 5.2, 0.0),
    ("O IV 79.02", 79.0190, 1, "M", 5.2, 0.0),
    ("O I 97.17", 97.1738, 1, "N", 4.2, -1.5),
    ("H Ly gamma 97.25", 97.2537, 1, "O", 4.3, 0.0),
    ("Fe XVIII 97.49", 97.4858, 3, "N", 6.85, -2.0),
    ("C III 97.70", 97.7020, 1, "O", 4.8, 1.0),
    ("N III 97.99", 97.9875, 4, "M", 4.9, -2.0),
    ("O I + Na VI 98.87", 98.8750, 5, "S", 4.2, -1.0),
    ("N III 98.98", 98.9799, 2, "O", 4.9, -0.5),
    ("N III 99.16", 99.1570, 2, "M", 4.9, -0.5),
    ("He II 99.24", 99.236, 2, "S", 4.9, -1.5),
    ("Ne VI 99.27", 99.2683, 5, "C", 5.6, -2.0),
    ("Si III 99.35", 99.3519, 2, "C", 4.7, -2.5),
    ("Si III 99.48", 99.4790, 2, "C", 4.7, -2.0),
    ("Ne VI 99.70", 99.7038, 6, "C", 5.6, -2.0),
    ("Si III 99.74", 99.7386, 2, "N", 4.7, -1.5),
    ("Si XII 49.94 (2nd order)", 99.8812, 2, "2", 6.3, -2.0),
    ("Ne VI 99.92", 99.9233, 6, "C", 5.6, -1.6),
    ("Fe III + O I 99.94", 99.94, 15, "Q", 4.4, -1.5),
    ("Ne VI 100.58", 100.5730, 6, "C", 5.6, -1.5),
    ("Ne VI 101.03", 101.0200, 9, "C", 5.6, -1.5),
    ("C II 101.04", 101.0369, 2, "C", 4.4, -2.0),
    ("S III 101.25", 101.2495, 1, "O", 4.7, -2.0),
    ("S III 101.56", 101.559, 6, "M", 4.7, -2.0),
    ("S III 102.13", 102.127, 6, "M", 4.7, -1.5),
    ("H Ly beta 102.57", 102.5722, 1, "O", 4.3, 1.0),
    ("O I 102.74", 102.7431, 1, "N", 4.2, -0.5),
    ("Fe X 102.81", 102.806, 4, "C", 6.05, -2.0),
    ("O I 102.82", 102.8157, 2, "N", 4.2, -1.0),
    ("O VI 103.19", 103.1926, 2, "O", 5.5, 0.5),
    ("C II 103.60", 103.6337, 1, "O", 4.4, -0.5),
    ("C II 103.70", 103.7018, 1, "O", 4.4, -0.5),
    ("O VI 103.76", 103.7617, 2, "O", 5.5, 0.0),
    ("O I 103.92", 103.9230, 1, "N", 4.2, -1.0),
    ("O I 104.09", 104.0943, 1, "N", 4.2, -1.0),
    ("Si XII 52.07 (2nd order)", 104.1330, 2, "2", 6.3, -2.0),
    ("O I 104.17", 104.1688, 1, "N", 4.2, -1.5),
)
_ION = r"(?<![A-Za-z])([A-Z][a-z]?)[ _-]?([IVX]+)(?![A-Za-z])"
_LYMAN = r"(?i)ly[a-z]*[ _-]*(beta|gamma)"


def _listed(
    name: str, wavelength: float, picometres: int, source: str, temperature: float, strength: float
) -> ListedLine:
    is_lyman = name.startswith("H Ly")
    ion = "H I" if is_lyman else " ".join(name.split()[:2])
    uncertainty, credit = picometres / 1000, _SOURCES[source]
    order = 2 if "2nd order" in name else 1
    return ListedLine(
        name, ion, wavelength, uncertainty, credit, temperature, 10**strength, is_lyman, order
    )


LINES = tuple(_listed(*row) for row in _TABLE)


def lines_named_in(title: str) -> frozenset[str]:
    """Return the lines that a title such as 'O III 703 / Mg IX 706' or 'Ly-gamma-CIII' names."""
    ions = {" ".join(found) for found in re.findall(_ION, title)}
    members = [member.lower() for member in re.findall(_LYMAN, title)]
    numbers = [float(text) / 10 for text in re.findall(r"(?<![\d.])\d{3,4}(?![\d])", title)]
    named = {line.name for line in LINES if any(member in line.name for member in members)}
    for ion in ions:
        own = [line for line in LINES if line.ion == ion]
        near = [
            line
            for line in own
            if any(abs(line.wavelength / line.order - n) < 0.1 for n in numbers)
        ]
        if own:
            named.add(max(near or own, key=lambda line: line.strength).name)
    return frozenset(named)


def line_list() -> QTable:
    """Return the catalogue by which `fit` names the lines of SPICE spectra.

    Returns
    -------
    astropy.table.QTable
        ``name``, ``ion``, the vacuum ``wavelength``, its ``uncertainty`` and ``source``, and the
        formation ``temperature``. An unresolved multiplet is listed at its centroid, and a line of
        second order where it appears. The uncertainty is our estimate, from the spread between
        published values. Temperatures are good to about 0.1 in the logarithm, and to 0.3 below
        100,000 K.

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> lines = sn.line_list()
    >>> print(lines["wavelength"][lines["name"] == "C III 97.70"])
    [97.702] nm
    """
    return QTable(
        {
            "name": [line.name for line in LINES],
            "ion": [line.ion for line in LINES],
            "wavelength": [line.wavelength for line in LINES] * u.nm,
            "uncertainty": [line.uncertainty for line in LINES] * u.nm,
            "source": [line.source for line in LINES],
            "temperature": [float(f"{10**line.log_temperature:.1e}") for line in LINES] * u.K,
        }
    )
