"""The tools with which an operation makes a new observation from an old one.

A `Revision` collects the changes. A `Selection` says which old pixels make each new one, and
`follow` then updates the coordinates, dates, pixel lists and noise to match.
"""

from typing import TYPE_CHECKING

from ..._imports import on_first_use

if TYPE_CHECKING:
    from ._assigned_wcs import AnyWCS, ForeignWCS, frame_cards, set_wcs
    from ._dates import OBSERVER_KEYS, OTHER_POSITIONS, date_text
    from ._distortions import StoredTable, corrections, declared_tables, kind_of, matrix_cards
    from ._distortions import matrix_kind, per_pixel_table, read_tables, record_cards, stored_form
    from ._distortions import table_hdu, wcs_keys, with_linear_part_in_keywords, with_own_pointing
    from ._distortions import write_tables
    from ._follow import exposures_per_bin, follow, unfit_loader, write_unfit
    from ._noise import NoiseOfMeans, deviations_of, linear_variables, variance_scale_image
    from ._noise import write_correlation, write_deviations, write_noise_and_variables
    from ._pixel_lists import all_lists, list_of_points, masked_names, set_masked, write_lists
    from ._revision import Image, Revision, unchanged_data
    from ._selection import Index, Selection, Span, bin_sums, in_bins
    from ._user_arrays import Uncertainty, checked_mask, new_image, remove_deviations
    from ._user_arrays import replace_sigmadat, set_deviations, set_mask, standard_deviations
    from ._variables import Variable, follow_variables, pin_variables, read_variables
    from ._variables import write_variables
else:
    __getattr__ = on_first_use(__name__)
