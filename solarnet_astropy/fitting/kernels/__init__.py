"""Compiled loops. Importing any of them imports numba, so do it only when a fit begins.

Their innermost loops run over spectra, which lets the processor work on several at once.
"""

from typing import TYPE_CHECKING

from ..._imports import on_first_use

if TYPE_CHECKING:
    from ._compiling import LANES, for_kernel
    from ._gaussians import load_kernels, normal_equations, values
    from ._steps import CHI2, DAMPING, DONE, FLOOR, GAIN, OBJECTIVE, STATES, advance, covariances
    from ._sums import bin_sums
else:
    __getattr__ = on_first_use(__name__)
