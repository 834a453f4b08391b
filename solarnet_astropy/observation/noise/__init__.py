"""The noise of an observation.

SIGMADAT in all its forms gives each pixel's standard deviation. How neighbouring pixels and
exposures are correlated is measured in the data.
"""

from typing import TYPE_CHECKING

from ..._imports import on_first_use

if TYPE_CHECKING:
    from ._correlation import NoiseSample, between_bins, floor_growth, is_before_resampling
    from ._correlation import stated_correlation, variance_of_sum
    from ._formula import Formula
    from ._sigma import FORMULA, FromCurve, FromFormula, FromSeveral, FromValues, LinearNoise
    from ._sigma import Scope, Sigma, check_syntax, linear_noise, read_sigma, sigma_images
    from ._sigma import typical_signal
else:
    __getattr__ = on_first_use(__name__)
