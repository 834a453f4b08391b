"""Whole files: opening, exporting, checking, summarising and fitting them.

The table formats and the ASDF converters and schemas are here too.
"""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._checks import Finding, Notes, check_file, collect
    from ._export import export
    from ._file import SolarnetFile, contents_of, open, open_sequence
    from ._level3 import FileFitOptions, Fitting, fit_file, fit_file_on_worker, level3_name
    from ._level3 import name_in_archive, plain_stem
    from ._registry import register_table_formats
    from ._summary import describe_file
else:
    __getattr__ = on_first_use(__name__)
