"""The keywords by which a Level P result names the HDUs that go with it.

The table is here, and not in ``levelp``, because any HDU's dependencies must be found without it.
"""

import math
from typing import Literal, NamedTuple, TypeAlias

# What an HDU has besides, or in place of, the axes of the result's points.
Axes: TypeAlias = Literal["parameters", "components", "pairs", "points", "data"]


class Companion(NamedTuple):
    axes: Axes
    suffix: str = ""  # how its name ends, if it is built with a copy of the result's header
    blank: float = math.nan  # for a missing plane; an integer marks masks and statuses
    in_idl: bool = False  # the IDL pipeline expects the keyword, and lays the HDU out its own way


COMPANIONS = {
    "UNCEXT": Companion("parameters", "errors"),
    "CONSTEXT": Companion("parameters", "constants", 0, in_idl=True),
    "INCLEXT": Companion("components", "includes", 1, in_idl=True),
    "STATEXT": Companion("points", "status", 0),
    "CSTATEXT": Companion("components", "statuses", 0),  # 0 is FitStatus.CONVERGED
    "AERREXT": Companion("components", "area errors"),
    "ACOREXT": Companion("pairs"),  # correlations between the errors of the areas
    "TRNDEXT": Companion("points"),  # the trend that was taken out of the lines' centres
    "XDIMXT1": Companion("data", in_idl=True),  # the fitted coordinate
    "WGTEXT": Companion("data", in_idl=True),  # weights
    "RESIDEXT": Companion("data", in_idl=True),  # residuals
    "MASKEXT": Companion("data"),  # a list of the pixels that the fit left out
}
# The IDL pipeline copies these from a result to its data, which do not need what they name.
OF_A_RESULT = "|".join([*COMPANIONS, "RESEXT", "DATAEXT", r"XDIM(XT|EX)\d"])


def companions_with(*axes: Axes) -> tuple[str, ...]:
    return tuple(key for key, companion in COMPANIONS.items() if companion.axes in axes)


PER_COMPONENT = companions_with("components")
PLANE_KEYS = companions_with("parameters", "components")
# The cubes of the data's shape, in which the IDL pipeline has the fitted axis first.
DATA_CUBES = tuple(key for key in companions_with("data") if COMPANIONS[key].in_idl)
