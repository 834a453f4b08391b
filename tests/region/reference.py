"""Table 1 of ASC-FITS-REGION-1.2, one point at a time. None of this uses the package.

A row is (SHAPE, X, Y, R, ROTANG) with a list for each vector, and then perhaps COMPONENT.
"""

import cmath
import math

import numpy as np
from astropy.io import fits
from astropy.table import Table

SHAPES = [
    ("point", [3.2], [-1.4], [], []),
    ("circle", [1], [2], [6], []),
    ("ellipse", [1], [2], [8, 3], [25]),
    ("annulus", [1], [2], [3, 7], []),
    ("elliptannulus", [1], [2], [4, 2, 9, 6], [70, 15]),
    ("box", [1], [2], [12, 5], []),
    ("rotbox", [1], [2], [12, 5], [25]),
    ("rectangle", [-4, 7], [-2, 3], [], []),
    ("rotrectangle", [-4, 7], [-2, 3], [], [25]),
    ("polygon", [-6, 8, 1, 7, -5], [-5, -4, 1, 8, 6], [], []),
    ("pie", [1], [2], [], [20, 130]),
    ("pie", [1], [2], [2, 8], [300, 200]),
    ("sector", [1], [2], [], [130, 20]),
    ("diamond", [1], [2], [14, 6], []),
    ("rhombus", [1], [2], [14, 6], []),
    ("rotdiamond", [1], [2], [14, 6], [25]),
    ("rotrhombus", [1], [2], [14, 6], [25]),
    ("field", [], [], [], []),
]
EXAMPLE = [
    ("Elliptannulus", [256], [256], [50, 30, 100, 60], [20, 0], 1),
    ("!Sector", [256], [256], [], [165, 195], 1),
    ("Sector", [256], [256], [], [-20, 20], 2),
    ("Circle", [256], [256], [200], [], 2),
]
TAN = {"TCTYP": ("RA---TAN", "DEC--TAN"), "TCRPX": (20.0, 15.0), "TCRVL": (123.4567, 45.6789)}
TAN |= {"TCDLT": (-0.001, 0.001), "TCUNI": ("deg", "deg")}


def name_of(row):
    return row[0]


def negated(row):
    return (f"!{row[0]}", *row[1:])


def circle(x, y, r, *component):
    return ("circle", [x], [y], [r], [], *component)


def table_of(rows, pad=np.nan, unit=None, **wcs):
    """Each keyword of ``wcs`` has a value for X and one for Y."""
    table = Table({"SHAPE": np.array([row[0] for row in rows], "U20")})
    for n, name in enumerate(("X", "Y", "R", "ROTANG"), 1):
        width = max([1, *(len(row[n]) for row in rows)])
        cells = [[*row[n], *[pad] * (width - len(row[n]))] for row in rows]
        table[name] = np.array(cells, float).reshape(len(rows), width)
        table[name].unit = "deg" if name == "ROTANG" else unit
    if rows and len(rows[0]) > 5:
        table["COMPONENT"] = [row[5] for row in rows]
    for key, values in wcs.items():
        for name, value in zip("XY", values, strict=True):
            if value is not None:
                table[name].meta[key] = value
    return table


def hdu_of(rows, name="REGION", **cards):
    hdu = fits.table_to_hdu(table_of(rows))
    hdu.header.update(({"EXTNAME": name} if name else {}) | cards)
    return hdu


def file_with(*hdus):
    return fits.HDUList([fits.PrimaryHDU(), *hdus])


def _in_polygon(xs, ys, x, y):
    """The winding number is odd where the number of crossings is."""
    spokes = [complex(a - x, b - y) for a, b in zip(xs, ys, strict=True)]
    turn = sum(cmath.phase(spoke / spokes[n - 1]) for n, spoke in enumerate(spokes))
    return round(turn / math.tau) % 2 == 1


def _in_shape(name, xs, ys, r, angles, x, y):
    if name == "field":
        return True
    if name == "polygon":
        return _in_polygon(xs, ys, x, y)
    if name.endswith("rectangle"):
        r, xs, ys = [xs[1] - xs[0], ys[1] - ys[0]], [sum(xs) / 2], [sum(ys) / 2]
    offset = complex(x - xs[0], y - ys[0])

    def scaled(a, b, angle):
        turned = offset / cmath.rect(1, math.radians(angle))
        return abs(turned.real / a), abs(turned.imag / b)

    if name == "point":
        return max(scaled(0.5, 0.5, 0)) <= 1
    if name == "circle":
        return abs(offset) <= r[0]
    if name == "annulus":
        return r[0] <= abs(offset) <= r[1]
    if name == "ellipse":
        return math.hypot(*scaled(*r, *angles)) <= 1
    if name == "elliptannulus":
        return math.hypot(*scaled(*r[2:], angles[1])) <= 1 <= math.hypot(*scaled(*r[:2], angles[0]))
    if name in ("pie", "sector"):
        start, stop, own = (a % 360 for a in (*angles, math.degrees(cmath.phase(offset))))
        between = start <= own <= stop if start < stop else own >= start or own <= stop
        return between and (not r or r[0] <= abs(offset) <= r[1])
    parts = scaled(r[0] / 2, r[1] / 2, angles[0] if name.startswith("rot") else 0)
    return (max if name.endswith(("box", "rectangle")) else sum)(parts) <= 1


def _label(rows, x, y):
    verdicts = {}
    for shape, xs, ys, r, angles, *number in rows:
        holds = _in_shape(shape.lower().lstrip("!"), xs, ys, r, angles, x, y)
        verdicts.setdefault(number[0] if number else 1, []).append(holds != shape.startswith("!"))
    return next((number for number, all_of in verdicts.items() if all(all_of)), 0)


def labels(rows, x, y):
    return np.vectorize(lambda x, y: _label(rows, float(x), float(y)), otypes=[int])(x, y)


def inside(rows, x, y):
    return labels(rows, x, y) != 0


def points(count=1500, half=12.0, seed=0):
    return np.random.default_rng(seed).uniform(-half, half, (2, count))


def same(actual, expected):
    """The expected answer must have points on both sides, or agreeing with it proves little."""
    assert 0 < np.count_nonzero(expected) < np.size(expected)
    np.testing.assert_array_equal(actual, expected, strict=True)
