"""Fitting spectral lines: finding them, solving for their parameters, and the skew."""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._fit import find_lines, find_skew, fit
    from ._skew import SKEW_UNIT
else:
    __getattr__ = on_first_use(__name__)
