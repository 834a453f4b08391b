"""What all the pictures share."""

from typing import Any

from .._reporting import printable, require


def new_figure(figure: Any, size: tuple[float, float]) -> Any:
    if figure is not None:
        return figure
    return require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")


def plain(text: object) -> str:
    """Keep text from a file from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def label(name: str, unit: Any) -> str:
    return plain(f"{name} [{unit}]" if str(unit or "") else name)
