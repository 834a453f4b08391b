"""A result against its data: residuals, standard deviations and chi-square."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _limits
from .._blocks import Block, everything, part
from .._instruments import content_in
from .._reporting import MissingNameError
from ..observation._content import FLAGGED
from ..observation._observation import content_of
from ..observation._sigma import FromFormula, FromValues, Scope, Sigma, check_syntax, read_sigma
from ..pixlist._pixel_list import PixelList
from ..plotting._spectrum import Spectrum
from ..varkeys._keywords import VariableKeywords
from ._evaluation import evaluate
from ._planes import planes_first

if TYPE_CHECKING:
    from ._result import LevelP


def like_data(result: "LevelP", key: str) -> np.ndarray | None:
    """Return a companion cube on the data's axes. The IDL pipeline puts the fitted axis first."""
    extension = result._companion(key)
    if extension is None:
        return None
    axis, image = result._axis, extension.image()
    image = image[(np.newaxis,) * (len(result.shape) + 1 - image.ndim)]
    for candidate in [image, np.moveaxis(image, -1, axis)][:: 1 if result._parameter_axis else -1]:
        if tuple(np.delete(candidate.shape, axis)) == result.shape:
            return candidate
    raise extension.keywords.error(
        "NAXISn", f"{image.shape} does not fit a result of {result.shape}"
    )


def _stored_block(result: "LevelP", block: Block | None) -> Block:
    shape = content_of(result.parent).array.shape
    return (
        everything(shape) if block is None else (*[slice(0, 1)] * len(shape), *block)[-len(shape) :]
    )


def _on_result_axes(result: "LevelP", values: np.ndarray) -> np.ndarray:
    return values.reshape(((1,) * len(result.shape) + values.shape)[-1 - len(result.shape) :])


def _data(result: "LevelP", block: Block | None = None, kinds: Any = ()) -> np.ndarray:
    return _on_result_axes(
        result, content_of(result.parent).values(kinds, _stored_block(result, block))
    )


def residuals(result: "LevelP") -> np.ndarray:
    stored = like_data(result, "RESIDEXT")
    if stored is not None:
        return stored.astype(float)
    data, model = _data(result), result.evaluate().value
    if data.shape != model.shape:
        raise result._extension.keywords.error(
            "XDIMEN1", f"the data have the shape {data.shape}, but the model {model.shape}"
        )
    return np.subtract(data, model, out=model)


def sigma(result: "LevelP", block: Block | None = None) -> np.ndarray | None:
    keywords, source, inherited = (
        result._extension.keywords,
        result._source,
        result._parent.inherited,
    )
    check_syntax(keywords)
    weights = None if "SIGMADAT" in keywords else like_data(result, "WGTEXT")
    if weights is not None:
        with np.errstate(all="ignore"):
            return weights[block or ...].astype(float) ** -0.5

    def onto_data(values: np.ndarray) -> np.ndarray:
        plane = planes_first(values, result._parameter_axis, len(result.shape) + 1)[0]
        return np.expand_dims(plane, result._axis)

    own = Scope(keywords, source, VariableKeywords(keywords, source), onto_data)
    if not own.has("SIGMADAT") and not result._parent.is_named:
        return None
    try:
        parent = content_of(result.parent)
    except MissingNameError:
        values = _sigma_without_data(result, [own, Scope(inherited, source)])
        if values is None:
            raise
        return values[block or ...]
    found = read_sigma([own, *parent.scopes(), Scope(inherited, source)], parent.shape)
    if found is None:
        return None
    stored = _stored_block(result, block)
    return _evaluated(result, found, parent.values((), stored), stored)


def _evaluated(result: "LevelP", found: Sigma, data: np.ndarray, block: Block) -> np.ndarray:
    return _on_result_axes(result, np.array(np.broadcast_to(found(data, block), data.shape), float))


def _sigma_without_data(result: "LevelP", scopes: list[Scope]) -> np.ndarray | None:
    """Return the standard deviations if a placeholder is enough for them."""
    placeholder = result._parent.with_tables
    if placeholder is None:
        return None
    shape = placeholder.keywords.shape or ()
    found = read_sigma([scopes[0], *content_in(placeholder).scopes(), scopes[1]], shape)
    if isinstance(found, FromValues) or (
        isinstance(found, FromFormula) and "DATA" not in found.formula.names
    ):
        _limits.check_size(shape, placeholder.where)
        return _evaluated(result, found, np.broadcast_to(np.nan, shape), everything(shape))
    return None


def _masked_kinds(result: "LevelP") -> Any:
    """Return the kinds of pixel list that the fit left out, which our own fits record."""
    if "MASKLIST" in result._parent.data.keywords:  # the data say so themselves
        return None
    steps = result.history["parameters"]
    return steps[-1].get("masked", FLAGGED) if len(steps) else FLAGGED


def reduced_chi2(result: "LevelP") -> np.ndarray:
    terms, deviations = residuals(result), sigma(result)
    if "RESIDEXT" not in result._extension.keywords:
        terms[np.isnan(_data(result, kinds=_masked_kinds(result)))] = np.nan
    if deviations is not None and deviations.shape != terms.shape:
        raise result._extension.keywords.error(
            "WGTEXT", f"weights of shape {deviations.shape} do not fit residuals of {terms.shape}"
        )
    if (unused := result._companion("MASKEXT")) is not None:
        terms[PixelList._from_extension(unused, terms.shape).to_mask()] = np.nan
    free = np.zeros(result.shape, int)
    for component in result.components:
        for parameter in component.parameters:
            mask = parameter.constant_mask
            free += component._counts & ~(
                parameter._is_fixed | (np.False_ if mask is None else mask)
            )
    with np.errstate(all="ignore"):
        if deviations is not None:
            terms /= np.where((deviations > 0) & np.isfinite(deviations), deviations, np.nan)
        usable = np.isfinite(terms)
        spare = usable.sum(axis=result._axis) - free
        total = np.sum(np.square(terms, out=terms), axis=result._axis, where=usable)
        return np.where(spare > 0, total / spare, np.nan)


def spectrum(result: "LevelP", index: tuple[int, ...]) -> Spectrum:
    axis, coordinates = result._axis, result._coordinates()
    point = [slice(n, n + 1) for n in index]
    block = (*point[:axis], slice(0, coordinates.shape[axis]), *point[axis:])
    x = part(coordinates, block).ravel()
    components = [
        component.replace(
            parameters=[p.replace(values=p._values[index][None]) for p in component.parameters],
            included=np.broadcast_to(component._counts, result.shape)[index],
            inclusion_mask=None,
        )
        for component in result.components
    ]

    def curve(parts: Any, at: np.ndarray) -> np.ndarray:
        return evaluate(parts, (1,), at[:, None], 0).ravel()

    fine = np.linspace(x.min(), x.max(), 400)
    curves = [("Fit", curve(components, fine))]
    curves += [
        (c.name or c.type, curve([c], fine))
        for c in components
        if c.included and not c.multiplicative
    ]
    try:
        data = _data(result, block, _masked_kinds(result)).ravel()
    except MissingNameError:
        data = None
    deviations = None if data is None else sigma(result, block)
    keywords = result._extension.keywords
    name = keywords.text("XTYPE1", keywords.text("XDIMTY1", "x"))
    x_label = "Wavelength" if name.startswith("WAVE") else name, components[0]._x_unit
    sigmas = None if deviations is None else deviations.ravel()
    return Spectrum(
        x, data, sigmas, curve(components, x), fine, curves, x_label, components[0]._y_unit
    )
