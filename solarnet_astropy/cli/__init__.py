"""The ``solarnet-astropy`` command, with one module for each subcommand."""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._main import main
else:
    __getattr__ = on_first_use(__name__)
