"""The non-linear step from intermediate to final world coordinates, except for -TAB."""

import math
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._threads import cached_property
from ..hdu import Keywords
from ._arithmetic import Ufunc, Wrap, linear, nan_where, scaled
from ._axes import Axis
from ._graph import Node, Operation, Values, apply, apply_many, constant
from ._projections import Radii, tan_to_plane, tan_to_sphere

if TYPE_CHECKING:
    from astropy.modeling import Model

# The default of each PVi_m of the latitude, from m = 1; None where there is no default.
PROJECTIONS: dict[str, tuple[float | None, ...]] = {
    **dict.fromkeys("TAN STG ARC ZEA CAR MER SFL PAR MOL AIT PCO TSC CSC QSC XPH".split(), ()),  # noqa: SIM905
    **dict.fromkeys(("COP", "COE", "COD", "COO"), (None, 0.0)),
    "AZP": (0.0, 0.0),
    "SZP": (0.0, 0.0, 90.0),
    "SIN": (0.0, 0.0),
    "AIR": (90.0,),
    "CYP": (1.0, 1.0),
    "CEA": (1.0,),
    "BON": (None,),
    "HPX": (4.0, 3.0),
    "ZPN": (0.0,) * 29,  # and PVi_0
}
_SIGNED_LONGITUDES = ("HPLN", "HGLN")


class Algorithm:
    """Takes some coordinates from intermediate world values to world values, and back."""

    places: tuple[int, ...]  # the numbers, from 0, of its coordinates
    wrap: Wrap | None = None  # of the first coordinate, if that is a longitude

    def forward(self, values: Sequence[Node]) -> list[Node]:
        raise TypeError

    def backward(
        self, world: Sequence[Node], estimate: Sequence[Node], free: Sequence[bool]
    ) -> list[Node]:
        """Invert `forward`. Only -TAB needs an estimate, and to know which coordinates are free."""
        raise TypeError


class LinearAxis(Algorithm):
    def __init__(self, place: int, axis: Axis) -> None:
        self.places, self.crval = (place,), axis.crval

    def forward(self, values: Sequence[Node]) -> list[Node]:
        return [scaled(values[0], 1, self.crval)]

    def backward(self, world: Sequence[Node], *_: object) -> list[Node]:
        return [scaled(world[0], 1, -self.crval)]


class LogarithmicAxis(LinearAxis):
    def forward(self, values: Sequence[Node]) -> list[Node]:
        return [scaled(apply(Ufunc("exp"), scaled(values[0], 1 / self.crval)), self.crval)]

    def backward(self, world: Sequence[Node], *_: object) -> list[Node]:
        return [scaled(apply(Ufunc("log"), scaled(world[0], 1 / self.crval)), self.crval)]


class ReciprocalAxis(LinearAxis):
    """A wavelength sampled evenly in frequency, or the other way round."""

    def forward(self, values: Sequence[Node]) -> list[Node]:
        return [apply(Ufunc("reciprocal"), scaled(values[0], -(self.crval**-2), 1 / self.crval))]

    def backward(self, world: Sequence[Node], *_: object) -> list[Node]:
        return [scaled(apply(Ufunc("reciprocal"), world[0]), -(self.crval**2), self.crval)]


class LoneTangent(LinearAxis):
    """One sky coordinate in TAN without the other, as along a slit: a great circle."""

    def __init__(self, place: int, axis: Axis) -> None:
        super().__init__(place, axis)
        self.per_radian = u.rad.to(axis.unit)

    def forward(self, values: Sequence[Node]) -> list[Node]:
        angle = apply(Ufunc("arctan"), scaled(values[0], 1 / self.per_radian))
        return [scaled(angle, self.per_radian, self.crval)]

    def backward(self, world: Sequence[Node], *_: object) -> list[Node]:
        angle = scaled(world[0], 1 / self.per_radian, -self.crval / self.per_radian)
        return [scaled(apply(Ufunc("tan"), angle), self.per_radian)]


class Lost(Algorithm):
    """A coordinate that cannot be computed, and so is NaN."""

    def __init__(self, place: int) -> None:
        self.places = (place,)

    def forward(self, values: Sequence[Node]) -> list[Node]:
        return [nan_where(constant(np.nan), values[0])]

    def backward(self, world: Sequence[Node], *_: object) -> list[Node]:
        return self.forward(world)


def longitude_wrap(axis: Axis) -> Wrap:
    turn = 360 * u.deg.to(axis.unit)
    return Wrap(-turn / 2 if axis.name in _SIGNED_LONGITUDES else 0.0, turn)


class _Sphere:
    """The parameters of a projection and its rotation, with longitudes counted from CRVAL."""

    def __init__(
        self, code: str, parameters: list[float], pole: tuple[float, ...], per_degree: list[float]
    ) -> None:
        self.code, self.parameters, self.pole, self.per_degree = code, parameters, pole, per_degree
        self.closed_form = code == "TAN" and pole[2] == 180
        self.latitude = math.radians(pole[1])
        self.per_radian = (math.degrees(per_degree[0]), math.degrees(per_degree[1]))


class _ToSphere(Operation):
    """From the plane, in degrees, to a longitude (less its origin) and a latitude in CUNIT."""

    def __init__(self, sphere: _Sphere) -> None:
        self.sphere = sphere

    def __call__(self, x: Values, y: Values) -> Sequence[Values]:
        if x.shape != y.shape:
            x, y = np.broadcast_arrays(x, y)
        if self.sphere.closed_form:
            return self._closed_form(x, y, self.sphere.latitude, self.sphere.per_radian)
        return [np.asarray(value, dtype=float)[()] for value in self._model(x, y)]

    _closed_form: Callable[..., Sequence[Values]] = staticmethod(tan_to_sphere)

    @cached_property
    def _model(self) -> "Model":
        return self.model()

    def model(self) -> "Model":
        from astropy.modeling import models

        sphere = self.sphere
        return (
            getattr(models, f"Pix2Sky_{sphere.code}")(*sphere.parameters)
            | models.RotateNative2Celestial(*sphere.pole)
            | (Wrap(-180.0, 360.0).model() | models.Scale(sphere.per_degree[0]))
            & models.Scale(sphere.per_degree[1])
        )


class _ToPlane(_ToSphere):
    _closed_form = staticmethod(tan_to_plane)

    def model(self) -> "Model":
        from astropy.modeling import models

        sphere = self.sphere
        return (
            models.Scale(1 / sphere.per_degree[0]) & models.Scale(1 / sphere.per_degree[1])
            | models.RotateCelestial2Native(*sphere.pole)
            | Wrap(-180.0, 360.0).model() & models.Identity(1)  # the projections count from -180
            | getattr(models, f"Sky2Pix_{sphere.code}")(*sphere.parameters)
        )


class Celestial(Algorithm):
    """A longitude and a latitude, through a projection."""

    def __init__(
        self, places: tuple[int, int], axes: Sequence[Axis], keywords: Keywords, key: str
    ) -> None:
        self.places = places
        longitude, latitude = (axes[place] for place in places)
        self.per_degree = [u.deg.to(axis.unit) for axis in (longitude, latitude)]
        crval = [longitude.crval / self.per_degree[0], latitude.crval / self.per_degree[1]]
        code = longitude.algorithm
        parameters = _projection_parameters(code, places, keywords, key)
        self._radii = None
        if code == "ZPN":
            name = f"PV{places[1] + 1}_"
            terms = [keywords.number(f"{name}0{key}", 0.0), *parameters]
            try:
                self._radii = Radii(np.trim_zeros(terms, "b") or [0.0])
            except ValueError as error:
                raise keywords.error(f"{name}m{key}", f"invalid ZPN projection: {error}") from None
            code, parameters = "ARC", []
        pole = _pole(code, parameters, crval, places[0] + 1, keywords, key)
        # For TAN, LONPOLE only rotates the plane, so the closed form still applies.
        self.turn = math.radians(180 - pole[2]) if code == "TAN" else 0.0
        self.origin = longitude.crval
        pole = (pole[0] - crval[0], pole[1], 180.0 if code == "TAN" else pole[2])
        sphere = _Sphere(code, parameters, pole, self.per_degree)
        sphere.closed_form &= pole[0] == 0
        self._to_sphere, self._to_plane = _ToSphere(sphere), _ToPlane(sphere)
        self.wrap: Wrap = longitude_wrap(longitude)

    def forward(self, values: Sequence[Node]) -> list[Node]:
        x, y = (scaled(v, 1 / per) for v, per in zip(values, self.per_degree, strict=True))
        if self._radii:
            x, y = self._radii.to_arc(x, y)
        east, north = apply_many(self._to_sphere, _turned(x, y, self.turn), 2)
        return [apply(self.wrap, scaled(east, 1, self.origin)), north]

    def backward(self, world: Sequence[Node], *_: object) -> list[Node]:
        x, y = apply_many(self._to_plane, [scaled(world[0], 1, -self.origin), world[1]], 2)
        if self._radii:
            x, y = self._radii.from_arc(x, y)
        turned = _turned(x, y, -self.turn)
        return [scaled(v, per) for v, per in zip(turned, self.per_degree, strict=True)]


def _turned(x: Node, y: Node, angle: float) -> list[Node]:
    sine, cosine = math.sin(angle), math.cos(angle)
    return [linear([(cosine, x), (-sine, y)]), linear([(sine, x), (cosine, y)])]


def _projection_parameters(
    code: str, places: tuple[int, int], keywords: Keywords, key: str
) -> list[float]:
    longitude, latitude = (f"PV{place + 1}_" for place in places)
    defaults = PROJECTIONS[code]
    known = {f"{latitude}{m}{key}" for m in range(code != "ZPN", len(defaults) + 1)}
    known |= {f"{longitude}{m}{key}" for m in range(1, 5)}
    for name in keywords:
        is_ours = re.fullmatch(rf"({longitude}|{latitude})\d+{key}", name)
        if is_ours and name not in known and keywords.number(name, 0) != 0:
            raise keywords.error(name, f"this parameter is not supported with {code}")
    return [
        keywords.required_number(f"{latitude}{m}{key}", f"the {code} projection")
        if default is None
        else keywords.number(f"{latitude}{m}{key}", default)
        for m, default in enumerate(defaults, 1)
    ]


def _pole(
    code: str, parameters: list[float], crval: list[float], n: int, keywords: Keywords, key: str
) -> tuple[float, ...]:
    """Return the native pole's longitude and latitude, and LONPOLE, in degrees."""
    phi0, theta0 = (keywords.number(f"PV{n}_{m}{key}", None) for m in (1, 2))
    lonpole = keywords.number(f"PV{n}_3{key}", keywords.number(f"LONPOLE{key}", None))
    latpole = keywords.number(f"PV{n}_4{key}", keywords.number(f"LATPOLE{key}", 90.0))
    if code == "TAN" and not phi0 and theta0 in (None, 90):
        return (*crval, (0.0 if crval[1] == 90 else 180.0) if lonpole is None else lonpole)
    from astropy.wcs import Celprm

    celestial = Celprm()
    celestial.prj.code = code
    for m, value in enumerate(parameters, 1):
        celestial.prj.set_pvi(m, value)
    celestial.phi0, celestial.theta0 = phi0, theta0
    celestial.ref = [*crval, lonpole, latpole]
    try:
        celestial.set()
    except ValueError as error:
        raise keywords.error(f"CTYPE{n}{key}", f"invalid {code} projection: {error}") from None
    longitude, colatitude, lonpole = celestial.euler[:3]
    return float(longitude), float(90 - colatitude), float(lonpole)
