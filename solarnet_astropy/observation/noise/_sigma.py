"""SIGMADAT: the standard deviation of the data, as a formula, a curve or values."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import astropy.units as u
import numpy as np

from ..._blocks import Block, Readable, part
from ..._reporting import warn
from ..._typing import CardValue
from ...hdu import Extension, Keywords, Reference, Source, blank_value, excepted, parse_reference
from ...hdu import resolve, squeezed
from ...varkeys import VariableKeywords
from ..base import Deferred, with_nan
from ._formula import Formula

# From a block of the data, and where that block is, to its standard deviations.
Sigma = Callable[[np.ndarray, Block], np.ndarray]

# The SIGMADAT of `LinearNoise`. Its three names are keywords, which may be variable.
FORMULA = "sqrt(VARSCALE*(VARGAIN*(data>0) + VARFLOOR))"
_PROBES = (0.013, 0.4, 7.0)


@dataclass
class Scope:
    """A header, with its file, in which a formula's keywords are looked for."""

    keywords: Keywords
    source: Source
    variables: VariableKeywords | None = None
    arrange: Callable[[np.ndarray], np.ndarray] = np.asarray  # fits values to the data's axes
    images: dict[str, Readable | float] = field(default_factory=dict)  # keywords too large to load

    def has(self, name: str) -> bool:
        is_variable = name in (self.variables or ()) and name not in excepted(self.keywords)
        return is_variable or name in self.keywords

    def value(self, name: str) -> np.ndarray | CardValue | None:
        if self.variables is not None and name in self.variables:
            return self.arrange(np.asarray(self.variables[name].broadcast()))
        if self.variables is not None and name in self.variables.errors:
            warn(f"{self.variables.errors[name]}; the uncertainty uses the header's single {name}")
        return self.keywords.get(name)


@dataclass
class FromFormula:
    formula: Formula
    values: Mapping[str, Readable | float]

    def __call__(self, data: np.ndarray, block: Block) -> np.ndarray:
        values = {name: part(value, block) for name, value in self.values.items()}
        # In double precision, as the square of a radiance in SI units underflows single.
        return self.formula(values | {"DATA": data.astype(float, copy=False)})


@dataclass
class FromValues:
    values: Readable

    def __call__(self, data: np.ndarray, block: Block) -> np.ndarray:
        return part(self.values, block)


@dataclass
class FromCurve:
    curve: np.ndarray

    def __call__(self, data: np.ndarray, block: Block) -> np.ndarray:
        return np.interp(data, self.curve[:, 0], self.curve[:, 1], left=np.nan, right=np.nan)


@dataclass
class FromSeveral:
    """For a SIGMADAT that is itself a variable keyword, and so differs between pixels."""

    texts: np.ndarray
    forms: Mapping[str, Sigma]

    def __call__(self, data: np.ndarray, block: Block) -> np.ndarray:
        texts, result = part(self.texts, block), np.full(data.shape, np.nan)
        for text in filter(None, np.unique(texts)):
            result = np.where(texts == text, self.forms[text](data, block), result)
        return result


def _per_pixel(value: np.ndarray, kinds: str, name: str, scope: Scope, ndim: int) -> np.ndarray:
    if value.dtype.kind not in kinds or np.prod(value.shape[:-ndim]) != 1:
        raise scope.keywords.error(name, "SIGMADAT needs one number per pixel of it")
    return value.reshape(value.shape[-ndim:])


def _scale(unit: u.UnitBase | None, scopes: Sequence[Scope], keywords: Keywords, key: str) -> float:
    """Return the factor from the unit of stored standard deviations to that of the data."""
    target = next(filter(None, (scope.keywords.unit("BUNIT") for scope in scopes)), None)
    if unit is None or target is None or unit == target:
        return 1.0
    if not unit.is_equivalent(target):
        raise keywords.error(key, f"standard deviations in {unit} do not suit data in {target}")
    return float(unit.to(target))


def _operand(name: str, scopes: Sequence[Scope], ndim: int) -> Readable | float:
    scope = next((scope for scope in scopes if scope.has(name)), None)
    if scope is None:
        hint = "; a minus sign needs spaces on both sides" * ("-" in name)
        raise scopes[0].keywords.error("SIGMADAT", f"there is no keyword {name}{hint}")
    if name in scope.images:
        return scope.images[name]
    value = scope.value(name)
    if not isinstance(value, np.ndarray):
        return scope.keywords.number(name, 0.0)
    return _per_pixel(value, "iuf", name, scope, ndim).astype(float)


def _prefix(text: str) -> re.Match[str] | None:
    return re.match(r"(CURVE|VALUES):", parse_reference(text).extension, re.IGNORECASE)


def sigma_images(source: Source) -> list[Extension]:
    """Return the HDUs with curves or values, whether or not their names have the prefix."""
    texts = [hdu.keywords.text("SIGMADAT") for hdu in source.extensions]
    bare = {squeezed(text.partition(":")[2]) for text in texts if _prefix(text)} - {""}
    return [hdu for hdu in source.extensions if _prefix(hdu.name) or squeezed(hdu.name) in bare]


def check_syntax(keywords: Keywords) -> None:
    """Raise the error of a malformed formula, for which no data are needed."""
    if "SIGMADAT" in keywords and not _prefix(keywords.text("SIGMADAT")):
        Formula(keywords.text("SIGMADAT"), keywords.at("SIGMADAT"))


def _parse_sigma(text: str, owner: Scope, scopes: Sequence[Scope], shape: tuple[int, ...]) -> Sigma:
    where, reference, prefix = owner.keywords.at("SIGMADAT"), parse_reference(text), _prefix(text)
    if prefix is None:
        formula = Formula(text, where)
        names = [name for name in formula.names if name != "DATA"]
        return FromFormula(formula, {name: _operand(name, scopes, len(shape)) for name in names})
    bare, named = reference.extension[prefix.end() :].strip(), owner.source.named
    if not reference.path and not named(reference.extension) and named(bare):
        reference = Reference(bare)  # although the prefix should be part of the name
    extension = resolve(reference, owner.source, where)
    if isinstance(extension.load, Deferred):  # an operation made it, so it needs no checks
        return FromValues(extension.load)
    image, keywords = extension.image(), extension.keywords
    scale, blank = _scale(keywords.unit("BUNIT"), scopes, keywords, "BUNIT"), blank_value(keywords)
    if scale != 1 or blank is not None:
        image = with_nan(image, blank) * scale
    if prefix[1].upper() == "VALUES":
        spare = len(shape) - image.ndim
        if (1,) * spare + image.shape != (1,) * -spare + shape:
            raise keywords.error("NAXISn", f"{image.shape} is not the data's {shape}")
        return FromValues(image.reshape(shape))
    if image.ndim != 2 or image.shape[1] != 2 or not np.isfinite(image).all():
        raise keywords.error("NAXIS1", "a curve is a [2, n] image of finite numbers")
    return FromCurve(image.astype(float)[np.argsort(image[:, 0], kind="stable")])


def read_sigma(scopes: Sequence[Scope], shape: tuple[int, ...]) -> Sigma | None:
    """Return the first SIGMADAT of the scopes, with keywords taken from them in that order."""
    owner = next((scope for scope in scopes if scope.has("SIGMADAT")), None)
    if owner is None:
        return None
    value = owner.value("SIGMADAT")
    if not isinstance(value, np.ndarray):
        return _parse_sigma(str(value), owner, scopes, shape)
    value = _per_pixel(value, "iufU", "SIGMADAT", owner, len(shape))
    if value.dtype.kind != "U" and owner.variables is not None:
        unit = owner.variables["SIGMADAT"].unit
        return FromValues(value * _scale(unit, scopes, owner.keywords, "SIGMADAT"))
    forms = {
        text: _parse_sigma(str(text), owner, scopes, shape) for text in np.unique(value) if text
    }
    return FromSeveral(value, forms)


@dataclass(frozen=True)
class LinearNoise:
    """Noise like that of photons: variance = scale x (gain x max(signal, 0) + floor).

    The three terms broadcast against the data.
    """

    gain: np.ndarray
    floor: np.ndarray
    scale: Readable | float = 1.0

    def terms(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Return the variance per unit of signal, and that of no signal."""
        scale = part(self.scale, block)
        return scale * part(self.gain, block), scale * part(self.floor, block)


def typical_signal(image: Readable) -> float:
    """Return the size of the values in the middle of the data, or 1 if they have none."""
    middle = image[tuple(slice(max(n // 2 - 4, 0), n // 2 + 4) for n in image.shape)]
    sizes = np.abs(middle[np.isfinite(middle)].astype(float))
    return float(sizes.max(initial=0)) or 1.0


def linear_noise(sigma: Sigma | None, signal: float) -> LinearNoise | None:
    """Return a formula as `LinearNoise`, if it behaves so at values around a typical signal."""
    if not isinstance(sigma, FromFormula):
        return None
    values = {name: value for name, value in sigma.values.items() if name != "VARSCALE"}
    arrays = {name: np.asarray(value) for name, value in values.items()}

    def variance(level: float, scale: float = 1.0) -> np.ndarray:
        assert isinstance(sigma, FromFormula)
        return np.square(sigma.formula(arrays | {"DATA": level, "VARSCALE": scale}), dtype=float)

    with np.errstate(all="ignore"):
        floor, top = variance(0.0), variance(signal)
        gain, known = (top - floor) / signal, np.isfinite(top)
        tried = [(variance(signal * x), floor + gain * signal * x) for x in _PROBES]
        tried += [(variance(signal, 3.0), 3 * top)] * ("VARSCALE" in sigma.values)
    is_linear = all(np.allclose(*pair, rtol=1e-6, atol=0, equal_nan=True) for pair in tried)
    if not (is_linear and known.any() and (gain[known] >= 0).all()):
        return None
    return LinearNoise(np.asarray(gain), np.asarray(floor), sigma.values.get("VARSCALE", 1.0))
