"""Level P results: fitted components at every point of an observation (SOLARNET Appendix IX).

`LevelP` is the public class. It delegates to three folders, each of which imports only from those
before it: ``components``, ``storage`` and ``analysis``.
"""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._result import LevelP, has_edits, result_from, stored_of, write_results
else:
    __getattr__ = on_first_use(__name__)
