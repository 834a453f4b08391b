"""Lets `astropy.wcs.utils.wcs_to_celestial_frame` answer for our objects."""

from astropy.coordinates import BaseCoordinateFrame
from astropy.wcs.utils import WCS_FRAME_MAPPINGS
from gwcs.coordinate_frames import CelestialFrame

from ._fast import FastWCS, recipe_of


def celestial_frame(wcs: object) -> BaseCoordinateFrame | None:
    """Return the sky frame of one of our objects, and `None` for any other WCS."""
    if not isinstance(wcs, FastWCS):
        return None
    world = wcs.output_frame
    for frame in getattr(world, "frames", [world]):
        if isinstance(frame, CelestialFrame):
            return frame.reference_frame
    raise recipe_of(wcs).plan.description.keywords.error("CTYPEi", "the WCS has no celestial frame")


def register() -> None:
    # At the front, because astropy's own mapping fails on anything but a FITS WCS.
    WCS_FRAME_MAPPINGS.insert(0, [celestial_frame])
