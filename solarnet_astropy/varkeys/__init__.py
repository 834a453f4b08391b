"""Variable keywords (SOLARNET Appendix I): their values, and which pixels those apply to."""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._association import Association, Broken, Interpolated, PixelToPixel
    from ._columns import typed_systems
    from ._coordinates import ByStoredModels
    from ._keyword import VariableKeyword, samples_of
    from ._keywords import VariableKeywords
    from ._new_keyword import add_variable_keyword
    from ._table import read_varkeys_table
else:
    __getattr__ = on_first_use(__name__)
