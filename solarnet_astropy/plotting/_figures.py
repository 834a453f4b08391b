"""What all the pictures share."""

from typing import TYPE_CHECKING

import astropy.units as u

from .._reporting import printable, require

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(figure: "Figure | None", size: tuple[float, float]) -> "Figure":
    if figure is not None:
        return figure
    return require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")


def plain(text: object) -> str:
    """Keep text from a file from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def label(name: str, unit: u.UnitBase | None) -> str:
    return plain(f"{name} [{unit}]" if str(unit or "") else name)
