"""An observation as an `ndcube.NDCube`. ndcube is slow to import, so import this when needed."""

import copy
from collections.abc import Callable, Mapping, Sequence

import astropy.units as u
import numpy as np
from astropy.nddata import NDUncertainty
from astropy.time import Time
from astropy.wcs.wcsapi import BaseHighLevelWCS, BaseLowLevelWCS
from ndcube import NDCube, NDMeta

from .._reporting import quiet, warn
from ..exceptions import SolarnetError
from ..hdu import ISO_DATE, Keywords
from ..varkeys import VariableKeyword, samples_of
from ..wcs import extrapolating
from .base import Cube
from .content import ObservationContent, completed_header


def _restored_meta(attributes: Mapping[str, object], items: Mapping[str, object]) -> NDMeta:
    meta = CubeMeta.__new__(CubeMeta)
    meta.__dict__.update(attributes)
    dict.update(meta, items)
    return meta


class CubeMeta(NDMeta):
    """An NDMeta that can be unpickled: pickle would set its items before the axes they need."""

    def __reduce__(self) -> tuple[Callable[..., NDMeta], tuple[object, ...]]:
        return _restored_meta, (vars(self), dict(self))


class ObservationCube(NDCube):
    """A cube that can be cropped by corners outside it, where our WCS would give NaN."""

    def __getitem__(self, item: object) -> NDCube:
        # ndcube takes a cube's meta away while it slices, which another thread would see.
        return NDCube.__getitem__(copy.copy(self), item)

    def crop(self, *points: Sequence[object], **options: object) -> NDCube:
        with extrapolating():
            return super().crop(*points, **options)

    def crop_by_values(self, *points: Sequence[object], **options: object) -> NDCube:
        with extrapolating():
            return super().crop_by_values(*points, **options)


def plain(item: ObservationCube | CubeMeta) -> NDCube | NDMeta:
    """Return a shallow copy as ndcube's own class, since ASDF knows no subclasses."""
    if isinstance(item, NDCube):
        # The extra coordinates must go on referring to ``item``, or asdf cannot resolve the circle.
        # NDCube's constructor would take them over, so the class of a copy is changed instead.
        try:
            (cube := copy.copy(item)).__class__ = NDCube
        except TypeError:
            warn("with this version of ndcube, a cube's extra_coords are left out of ASDF files")
            return NDCube(item.data, item.wcs, item.uncertainty, item.mask, item.meta, item.unit)
        return cube
    meta = NDMeta(dict(item.original_meta or {}), data_shape=item.data_shape)
    meta.clear()  # slicing may have changed the items since
    for key, value in item.items():
        meta.add(key, value, item.key_comments.get(key), item.axes.get(key))
    return meta


def _along_axes(variable: VariableKeyword, count: int) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return the values without the axes along which they are constant, and the other axes."""
    samples = samples_of(variable)
    if variable.association == "none" or samples.association.extra_shape(samples.values):
        return variable.values, ()
    values = variable.broadcast()
    values = values.reshape((1,) * (count - values.ndim) + values.shape)
    return values.squeeze()[()], tuple(n for n, length in enumerate(values.shape) if length > 1)


def _in_vounit(values: np.ndarray) -> u.Quantity | None:
    """Return the values in a unit that VOUnit can spell, which a WCS needs, if there is one."""
    quantity = u.Quantity(values, dtype=float)
    if quantity.unit == u.deg_C:
        return quantity.to(u.K, u.temperature())
    if not isinstance(quantity.unit, u.UnrecognizedUnit):
        unit = quantity.unit
        power = dict(zip(unit.bases, unit.powers, strict=True)).get(u.DN, 0)
        quantity = quantity * (u.adu / u.DN) ** power
    try:
        with quiet():
            quantity.unit.to_string("vounit")
    except ValueError:
        return None
    return quantity


def _as_coordinate(variable: VariableKeyword, values: np.ndarray) -> u.Quantity | Time | None:
    if values.dtype.kind != "U":
        return _in_vounit(values)
    if all(ISO_DATE.fullmatch(text) for text in values):
        return samples_of(variable).as_time(values)
    return None


def _usable_variables(content: ObservationContent) -> dict[str, VariableKeyword]:
    try:
        errors = content.variables.errors
    except SolarnetError as error:
        warn(f"the cube has no variable keywords: {error}")
        return {}
    return {name: item for name, item in content.variables.items() if name not in errors}


def make_cube(
    content: ObservationContent,
    data: Cube,
    wcs: BaseLowLevelWCS | BaseHighLevelWCS,
    unit: u.UnitBase | None,
    mask: Cube | None,
    uncertainty: NDUncertainty | None,
) -> NDCube:
    keywords = content.keywords
    if content.is_derived and content.chunks is None:
        keywords = Keywords(completed_header(content))
    meta: dict[str, object] = {key: keywords.get(key) for key in keywords if key in keywords}
    axes, coordinates = {}, {}
    for name, variable in _usable_variables(content).items():
        values, varying = _along_axes(variable, data.ndim)
        meta[name] = values
        if varying:
            axes[name] = varying
        if len(varying) == 1:
            coordinates[name] = _as_coordinate(variable, values)
    cube = ObservationCube(
        data, wcs, uncertainty, mask, CubeMeta(meta, axes=axes, data_shape=data.shape), unit
    )
    for name, samples in coordinates.items():
        if samples is not None:
            physical_type = "time" if isinstance(samples, Time) else f"custom:{name}"
            # A tuple of axes comes back from ASDF as a list, which ndcube cannot slice.
            cube.extra_coords.add(name, axes[name][0], samples, physical_types=physical_type)
    return cube
