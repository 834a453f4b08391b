"""A result as FITS HDUs: its cards, axes and companion HDUs, and the data that it refers to.

Results are built, read and written here, in the layout of Appendix IX or of the IDL pipeline.
"""

from typing import TYPE_CHECKING

from ..._imports import on_first_use

if TYPE_CHECKING:
    from ._cards import MOST_COMPONENTS, is_made_by_us, modernized, parameter_counts, read_parameter
    from ._draft import Draft, Step, build, fitted_axis
    from ._reader import bundle, find_result, is_level_p, results_in
    from ._residuals import Comparison
    from ._revision import with_velocities
    from ._state import ResultState
    from ._stored_result import StoredResult
    from ._variables import variables_of
    from ._writer import folder_of, new_hdus, portable_source, spare_files_of, write_to_one_file
else:
    __getattr__ = on_first_use(__name__)
