"""A result against its data: residuals, standard deviations and chi-square."""

from collections.abc import Iterable, Sequence

import numpy as np

from ... import _limits
from ..._blocks import Block, everything
from ..._instruments import content_in
from ..._threads import cached_property
from ...exceptions import MissingNameError
from ...observation import content_of
from ...observation.content import FLAGGED, ObservationContent
from ...observation.noise import FromFormula, FromValues, Scope, Sigma, check_syntax, read_sigma
from ...pixlist import list_in
from ...varkeys import VariableKeywords
from ..components import ComponentSpec
from ._layout import count_absorbed, planes_first
from ._stored_result import StoredResult


class Comparison:
    """Compares a result with its data. Make a new one for each task, as the data may be edited.

    Blocks and arrays have the result's axes and the fitted one, even if the data lack some.
    """

    def __init__(self, result: StoredResult) -> None:
        self._result, self._keywords = result, result.keywords

    @cached_property
    def _content(self) -> ObservationContent:
        """The data. They are looked for only if the result's own HDUs are not enough."""
        return content_of(self._result.observation)

    def _on_data_axes(self, block: Block | None) -> Block:
        shape = self._content.array.shape
        if block is None:
            return everything(shape)
        return (*[slice(0, 1)] * len(shape), *block)[-len(shape) :]

    def _on_result_axes(self, values: np.ndarray) -> np.ndarray:
        count = len(self._result.shape) + count_absorbed(self._keywords)
        return values.reshape(((1,) * count + values.shape)[-count:])

    def _data(self, kinds: Iterable[str] | None = (), block: Block | None = None) -> np.ndarray:
        return self._on_result_axes(self._content.values(kinds, self._on_data_axes(block)))

    def _masked_kinds(self) -> Iterable[str] | None:
        """Return the kinds of pixel list that the fit left out, which our own fits record."""
        if "MASKLIST" in self._content.keywords:  # the data name their own masked lists
            return None
        steps = self._result.history()["parameters"]
        return next((step["masked"] for step in steps[::-1] if "masked" in step), FLAGGED)

    def fitted_data(self, block: Block | None = None) -> np.ndarray:
        """Return the data, with NaN at the flagged pixels that the fit left out."""
        return self._data(self._masked_kinds(), block)

    def residuals(self) -> np.ndarray:
        result = self._result
        if result.parent.absorbs_several and (extension := result.companion("RESIDEXT")):
            return extension.image().astype(float)  # on its own axes
        stored = result.like_data("RESIDEXT")
        if stored is not None:
            return stored.astype(float)
        data, model = self._data(), result.model()
        if data.shape != model.shape:
            raise self._keywords.error(
                "XDIMEN1", f"the data have the shape {data.shape}, but the model {model.shape}"
            )
        return np.subtract(data, model, out=model)

    def sigma(self, block: Block | None = None, at: np.ndarray | None = None) -> np.ndarray | None:
        """Return the standard deviations, for the data's values or for the signal ``at``."""
        result = self._result
        check_syntax(self._keywords)
        weights = None if "SIGMADAT" in self._keywords else result.like_data("WGTEXT")
        if weights is not None:
            with np.errstate(all="ignore"):
                return weights[block or ...].astype(float) ** -0.5
        inherited, own = Scope(result.parent.inherited, result.source), self._own_scope()
        if not own.has("SIGMADAT") and not result.parent.is_named:
            return None
        try:
            content = self._content
        except MissingNameError:
            values = self._sigma_without_data(own, inherited)
            if values is None:
                raise
            return values[block or ...]
        found = read_sigma([own, *content.scopes(), inherited], content.shape)
        if found is None:
            return None
        stored = self._on_data_axes(block)
        data = content.values((), stored)
        if at is None:
            return self._evaluated(found, data, stored)
        deviations = self._evaluated(found, at.reshape(data.shape), stored)
        if not (deviations > 0).all():  # as in the fit, use the data's values there
            deviations = np.where(deviations > 0, deviations, self._evaluated(found, data, stored))
        return deviations

    def _own_scope(self) -> Scope:
        """Return the result's keywords for SIGMADAT, with variable ones on the data's axes."""
        result = self._result

        def onto_data(values: np.ndarray) -> np.ndarray:
            plane = planes_first(values, result.parameter_axis, len(result.shape) + 1)[0]
            return np.expand_dims(plane, result.axis)

        variables = VariableKeywords(self._keywords, result.source)
        return Scope(self._keywords, result.source, variables, onto_data)

    def _evaluated(self, found: Sigma, data: np.ndarray, block: Block) -> np.ndarray:
        values = np.broadcast_to(found(data, block), data.shape)
        return self._on_result_axes(np.array(values, float))

    def _sigma_without_data(self, own: Scope, inherited: Scope) -> np.ndarray | None:
        """Return the standard deviations if they do not depend on the values of the data."""
        placeholder = self._result.parent.wcs_hdu
        if placeholder is None:
            return None
        shape = placeholder.keywords.shape or ()
        found = read_sigma([own, *content_in(placeholder).scopes(), inherited], shape)
        if isinstance(found, FromValues) or (
            isinstance(found, FromFormula) and "DATA" not in found.formula.names
        ):
            _limits.check_size(shape, placeholder.where)
            return self._evaluated(found, np.broadcast_to(np.nan, shape), everything(shape))
        return None

    def weights(self) -> np.ndarray | None:
        """Return the weight that the fit gave each value; `None` if it is 1 for all."""
        result, data = self._result, self.fitted_data()
        model = result.model() if result.is_weighted_by_model else None
        deviations, is_used = self.sigma(at=model), np.isfinite(data)
        if (unused := result.companion("MASKEXT")) is not None:
            is_used &= ~list_in(unused, data.shape).to_mask()
        if deviations is None:
            is_plain = np.array_equal(is_used, np.isfinite(self._data()))
            return None if is_plain else is_used.astype(np.float32)
        with np.errstate(all="ignore"):
            return np.where(is_used & (deviations > 0), deviations**-2.0, 0).astype(np.float32)

    def reduced_chi2(self) -> np.ndarray:
        result, axis = self._result, self._result.axis
        terms = self.residuals()
        deviations = self.sigma(at=self._data() - terms if result.is_weighted_by_model else None)
        if "RESIDEXT" not in self._keywords:
            terms[np.isnan(self.fitted_data())] = np.nan
        if deviations is not None and deviations.shape != terms.shape:
            raise self._keywords.error(
                "WGTEXT",
                f"weights of shape {deviations.shape} do not fit residuals of {terms.shape}",
            )
        if (unused := result.companion("MASKEXT")) is not None:
            terms[list_in(unused, terms.shape).to_mask()] = np.nan
        free = _free_parameters(result.specs(), result.shape)
        with np.errstate(all="ignore"):
            if deviations is not None:
                terms /= np.where((deviations > 0) & np.isfinite(deviations), deviations, np.nan)
            usable = np.isfinite(terms)
            spare = usable.sum(axis=axis) - free
            total = np.sum(np.square(terms, out=terms), axis=axis, where=usable)
            return np.where(spare > 0, total / spare, np.nan)


def _free_parameters(components: Sequence[ComponentSpec], shape: tuple[int, ...]) -> np.ndarray:
    """Return how many parameters the fit could vary at each point."""
    free = np.zeros(shape, int)
    for component in components:
        for parameter in component.parameters:
            if not parameter.is_fixed:
                held = np.False_ if parameter.constant_mask is None else parameter.constant_mask
                free += component.counts & ~held
    return free
