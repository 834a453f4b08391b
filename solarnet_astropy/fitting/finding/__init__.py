"""Choosing the lines to fit: those of the mean spectrum, and those that the fits leave over."""

from typing import TYPE_CHECKING

from ..._imports import on_first_use

if TYPE_CHECKING:
    from ._automatic import RestWavelength, automatic_components
    from ._local_lines import Excess, with_lines_of, with_local_lines
    from ._mean import low_ends, mean_of_window, mean_spectrum
    from ._own_lines import displacement, moved, open_lines, suited, with_found_priors
    from ._own_lines import without_orphans
    from ._statuses import mark_own_zeros, mark_second_components
    from ._survey import Survey, survey
    from ._typical import typical_peaks
else:
    __getattr__ = on_first_use(__name__)
