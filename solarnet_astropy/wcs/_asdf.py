"""The plain `gwcs.WCS` that stands for ours in an ASDF file.

It has no bounding box. With one, gwcs 1.0 gives NaN for every point whose coordinates lie
beyond those of the corners, and takes a longitude range of more than 180 arcsec for a wrap.
Its models give NaN outside the array instead.
"""

import copy
import io
import operator
from functools import cache, reduce

import astropy.units as u
import gwcs
import numpy as np
from astropy.coordinates import ICRS
from astropy.modeling.models import Scale
from gwcs import coordinate_frames as cf
from gwcs.wcs import Step

from .._reporting import warn
from ..transforms import Parts, ThroughWcslib, sharing
from ._fast import FastWCS, definition_of, is_pristine
from ._pipeline import build_steps


@cache
def _gwcs_swaps_sky_axes() -> bool:
    """Tell whether names and units come back swapped if latitude is first, as in gwcs 1.0.3."""
    import asdf

    frame, file = cf.CelestialFrame((1, 0), ICRS(), axes_names=("lon", "lat")), io.BytesIO()
    asdf.AsdfFile({"frame": frame}).write_to(file)
    file.seek(0)
    with asdf.open(file) as stored:
        return bool(stored["frame"].axes_names != frame.axes_names)


def _as_stored(frame: cf.CoordinateFrame) -> cf.CoordinateFrame:
    """Return a frame that comes back from ASDF meaning what this one means."""
    if isinstance(frame, cf.CompositeFrame):
        return cf.CompositeFrame([_as_stored(part) for part in frame.frames], name=frame.name)
    common = {"axes_order": frame.axes_order, "axes_names": frame.axes_names, "name": frame.name}
    if isinstance(frame, cf.TemporalFrame):  # gwcs converts a Time to seconds only
        return cf.TemporalFrame(frame.reference_frame, unit=(u.s,), **common)
    is_sky = isinstance(frame, cf.CelestialFrame)
    if is_sky and frame.axes_order[0] > frame.axes_order[1] and _gwcs_swaps_sky_axes():
        options = {"unit": frame.unit, "axis_physical_types": frame.axis_physical_types, **common}
        return cf.CelestialFrame(reference_frame=frame.reference_frame, **options)
    return frame


def _shared(frame: cf.CoordinateFrame, parts: Parts) -> cf.CoordinateFrame:
    """Return an equal frame that the file has already, if any, so that it is stored once."""
    return parts.once(parts.key_of(frame), lambda: frame)


def _inverts(plain: gwcs.WCS, wcs: FastWCS) -> bool:
    """Tell whether the stored inverse finds a pixel, and a right one, all over the array."""
    definition = definition_of(wcs)
    pixels = definition.plan.inverse.sample()
    forward = plain.forward_transform
    world = np.atleast_2d(forward(*pixels))
    try:
        found = np.atleast_2d(plain.backward_transform(*world))
    except NotImplementedError:
        return False
    count = len(world) - len(definition.variables)
    newton = definition.plan.inverse.newton(lambda *p: np.atleast_2d(forward(*p)), count)
    valid = np.isfinite(world[:count]).all(axis=0)
    return bool((newton.misses(found, world[:count])[valid] < 1e-4).all())


def _edited_steps(wcs: FastWCS) -> list[Step]:
    steps = copy.deepcopy(wcs.pipeline)
    if steps[0].transform.has_user_bounding_box:
        del steps[0].transform.bounding_box
    if not _inverts(gwcs.WCS(steps), wcs):
        warn(
            f"WCS {wcs.name!r}: its pipeline was edited and its inverse was not, so it is saved "
            "without one. Assign .inverse to the edited step, or pass distortions= instead."
        )
        for step in steps[:-1]:
            step.transform.inverse = None
    return steps


def require_storable(wcs: FastWCS) -> None:
    """Refuse a WCS that stock models cannot hold."""
    description = definition_of(wcs).plan.description
    for algorithm in description.algorithms:
        if isinstance(algorithm, ThroughWcslib):
            place = algorithm.places[0]
            raise description.keywords.error(
                f"CTYPE{place + 1}{description.key}",
                f"only WCSLIB computes {description.axes[place].ctype!r}, so no gwcs in ASDF can",
            )


def portable(wcs: FastWCS, parts: Parts) -> gwcs.WCS:
    """Return the copy to store, which shares ``parts`` with the others in its file."""
    require_storable(wcs)
    definition = definition_of(wcs)
    plan = definition.plan
    if is_pristine(wcs, backward=True):
        world, bounds = wcs.output_frame, wcs.pixel_bounds
        with sharing(parts):
            steps = build_steps(definition, world, bounds)
        if not plan.inverse.converges and not _inverts(gwcs.WCS(steps), wcs):
            warn(
                f"WCS {wcs.name!r}: stock models cannot invert it everywhere, so the saved copy's "
                "world_to_pixel gives NaN for some points. Keep the header and tables too, as "
                "solarnet_astropy.export does."
            )
    else:
        steps = _edited_steps(wcs)
    world = steps[-1].frame
    kinds = zip(world.axes_type, world.unit, strict=True)
    factors = [unit.to(u.s) if kind == "TIME" else 1.0 for kind, unit in kinds]
    if any(factor != 1 for factor in factors):
        steps[-2].transform |= reduce(operator.and_, map(Scale, factors))
    steps[-1].frame = _as_stored(world)
    for step in steps:
        step.frame = _shared(step.frame, parts)
    plain = gwcs.WCS(steps, name=wcs.name)
    plain.pixel_shape = wcs.pixel_shape
    return plain
