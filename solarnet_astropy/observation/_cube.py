"""An observation as an `ndcube.NDCube`."""

from collections.abc import Mapping, Sequence
from typing import Any

import astropy.units as u
from astropy.time import Time

from .._reporting import quiet
from ..hdu._dates import ISO_DATE
from ..hdu._keywords import Keywords
from ..varkeys._keyword import VariableKeyword


def _along_axes(variable: VariableKeyword, shape: Sequence[int]) -> tuple[Any, tuple[int, ...]]:
    """Return the values without the axes along which they are constant, and the other axes."""
    if variable.association == "none" or variable._association.extra_shape(variable._values):
        return variable.values, ()
    values = variable.broadcast()
    values = values.reshape((1,) * (len(shape) - values.ndim) + values.shape)
    return values.squeeze()[()], tuple(n for n, length in enumerate(values.shape) if length > 1)


def _as_coordinate(values: Any) -> u.Quantity | None:
    """Return the values in a unit that VOUnit can spell, which a WCS needs, if there is one."""
    values = u.Quantity(values, dtype=float)
    if values.unit == u.deg_C:
        return values.to(u.K, u.temperature())
    if not isinstance(values.unit, u.UnrecognizedUnit):
        unit = values.unit
        power = dict(zip(unit.bases, unit.powers, strict=True)).get(u.DN, 0)
        values = values * (u.adu / u.DN) ** power
    try:
        with quiet():
            values.unit.to_string("vounit")
    except ValueError:
        return None
    return values


def make_cube(
    data: Any, keywords: Keywords, variables: Mapping[str, VariableKeyword], **parts: Any
) -> Any:
    from ndcube import NDCube, NDMeta

    meta = {key: value for key in keywords if (value := keywords.get(key)) is not None}
    axes, coordinates = {}, []
    for name, variable in variables.items():
        meta[name], varying = _along_axes(variable, data.shape)
        if varying:
            axes[name] = varying
        if len(varying) == 1 and not variable._is_text:
            if (values := _as_coordinate(meta[name])) is not None:
                coordinates.append((name, varying, values))
        elif len(varying) == 1 and all(ISO_DATE.fullmatch(text) for text in meta[name]):
            coordinates.append((name, varying, variable._as_time(meta[name])))
    cube = NDCube(data, meta=NDMeta(meta, axes=axes, data_shape=data.shape), **parts)
    for name, varying, values in coordinates:
        physical_type = "time" if isinstance(values, Time) else f"custom:{name}"
        cube.extra_coords.add(name, varying, values, physical_types=physical_type)
    return cube
