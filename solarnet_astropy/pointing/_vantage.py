"""From where and when an image saw the Sun, compared with an observation's exposures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.constants import c
from astropy.coordinates import BaseCoordinateFrame, CartesianRepresentation, SkyCoord
from astropy.time import Time

from ..hdu import mean_date
from ..observation.content import ObservationContent
from ..wcs import epoch, moving_observer
from ._lines_of_sight import carried, dot, places_at, points_of

if TYPE_CHECKING:
    from sunpy.map import GenericMap

_FASTEST = 1e5  # m/s, of a spacecraft
_ROUNDING = 1e-3  # of the distance from the Sun, by which headers of one place may disagree
_ALIKE = np.cos(np.radians(5))  # within this angle, two views share the limb and what is above it
_SURFACE, _HEIGHT = 6.96e8, 3e6  # metres; the transition region shines from about that far above


def _place(observer: BaseCoordinateFrame | SkyCoord) -> np.ndarray:
    return np.asarray(observer.cartesian.xyz.to_value(u.m).T)


def _date_of(image: "GenericMap") -> Time:
    return image.date if image.date_average is None else image.date_average


class Exposures:
    """An observation's times, in seconds from its mean date, and its observer's path."""

    def __init__(self, content: ObservationContent) -> None:
        plan, self.date = content.plan, mean_date(content.keywords)
        self.frame = content.wcs.celestial.pixel_to_world(0, 0).frame.replicate_without_data()
        kinds, self.times = [axis.kind for axis in plan.description.axes], np.zeros(())
        if "time" in kinds and (start := epoch(plan.description)) is not None:
            place, self.date = kinds.index("time"), start if self.date is None else self.date
            self.times = plan.values_of(place) * plan.description.axes[place].unit.to(u.s)
            self.times = self.times + (start - self.date).sec
        self._knots, self._path = np.linspace(self.times.min(), self.times.max(), 9), None
        self._is_moving = "HCIX_VOB" in content.keywords
        observer = getattr(self.frame, "observer", None)
        is_placed = isinstance(observer, BaseCoordinateFrame) and observer.obstime is not None
        if is_placed and self.frame.name == "helioprojective":
            dates = self.date + self._knots * u.s
            self._path = _place(moving_observer(content.keywords, observer, dates))

    def observer(self, times: np.ndarray | float) -> np.ndarray:
        assert self._path is not None
        return np.stack([np.interp(times, self._knots, part) for part in self._path.T], axis=-1)

    def _lie_within(self, image: "GenericMap", moment: float) -> bool:
        """Tell whether an image spans all the exposures, as another window's map does."""
        if image.date_start is None:
            return False
        half = moment - (image.date_start - self.date).sec
        return bool(np.abs(self.times - moment).max() <= half)

    def vantage(self, image: "GenericMap") -> "Vantage":
        moment = 0.0 if self.date is None else float((_date_of(image) - self.date).sec)
        if self._path is None:
            return Vantage(self, image, moment)
        ours, theirs = self.observer(moment), _place(image.observer_coordinate)
        offset, reach = theirs - ours, _FASTEST * abs(moment)
        is_aboard = np.linalg.norm(offset) < reach + _ROUNDING * np.linalg.norm(ours)
        if is_aboard and self._lie_within(image, moment):
            return Vantage(self, image, moment)
        if not (is_aboard and self.times.min() <= moment <= self.times.max()):
            delay = (np.linalg.norm(theirs) - np.linalg.norm(ours)) / c.value
            return SolarVantage(self, image, moment - delay, theirs, 0 * offset, 0 * offset)
        # An image from on board says where the spacecraft then was, and so how it moves.
        is_telling = not self._is_moving and np.linalg.norm(offset) < reach
        velocity = offset / moment if is_telling else 0 * offset
        return SolarVantage(self, image, moment, theirs, offset, velocity)


@dataclass
class Vantage:
    """An image's view of the Sun, where rotation and parallax are nil or cannot be computed."""

    exposures: Exposures
    image: "GenericMap"
    moment: float  # when the observation would have got the light that the image did

    @property
    def time(self) -> float:
        """The time of the observation that is nearest to the image's."""
        return float(np.clip(self.moment, self.exposures.times.min(), self.exposures.times.max()))

    @property
    def scale(self) -> float:
        """The image's pixel, in the observation's arcseconds."""
        return float(abs(self.image.scale[0].to_value(u.arcsec / u.pix)))

    def pixels(self, points: np.ndarray) -> np.ndarray:
        """Return the image's (row, column) for the observation's Solar X and Y at `time`."""
        own, frame = self.image.coordinate_frame, self.exposures.frame
        sky = SkyCoord(*points * u.arcsec, frame=own if own.name == frame.name else frame)
        return np.array(self.image.wcs.world_to_pixel(sky))[::-1]

    def drift(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return how far the features seen at some points and times have moved by `time`."""
        return np.zeros(points.shape)

    def parallax(self, point: np.ndarray) -> float:
        """Return the arcseconds by which light from above the surface would mislead."""
        return 0.0


@dataclass
class SolarVantage(Vantage):
    """An image from another time or place, which is compared through the rotating Sun."""

    observer: np.ndarray  # the image's
    offset: np.ndarray  # to add to the observation's observer at the image's moment
    velocity: np.ndarray  # of that offset

    @property
    def _radius(self) -> float:
        return float(self.image.rsun_meters.to_value(u.m))

    @property
    def scale(self) -> float:
        is_on_sky = self.image.coordinate_frame.name == "helioprojective"
        arm = np.linalg.norm(self.observer) if is_on_sky else self._radius
        return float(super().scale * arm / np.linalg.norm(self._ours(self.time)))

    def _ours(self, times: np.ndarray | float) -> np.ndarray:
        travel = np.multiply.outer(times - self.moment, self.velocity)
        return np.asarray(self.exposures.observer(times) + self.offset + travel)

    def _places(self, points: np.ndarray, radius: float) -> np.ndarray:
        """Return where on the Sun the image saw some points; NaN if it did not."""
        ours, gap = self._ours(self.time), self.moment - self.time
        places, turned = carried(places_at(points, ours, radius), gap), carried(ours, gap)
        if turned @ self.observer < _ALIKE * np.linalg.norm(ours) * np.linalg.norm(self.observer):
            is_seen = (dot(places, places) < 1.000001 * radius**2) & (
                dot(places, self.observer - places) > 0
            )
            places[~is_seen] = np.nan
        return places

    def pixels(self, points: np.ndarray) -> np.ndarray:
        wcs, frame = self.image.wcs, self.image.coordinate_frame
        places = self._places(points, self._radius)
        if frame.name == "helioprojective":
            degrees = points_of(places, self.observer) / 3600
            return np.array(wcs.world_to_pixel_values(*degrees))[::-1]
        places[dot(places, places) > 1.000001 * self._radius**2] = np.nan
        xyz = CartesianRepresentation(places, unit=u.m, xyz_axis=-1)
        sky = SkyCoord(xyz, frame="heliographic_stonyhurst", obstime=frame.obstime)
        return np.array(wcs.world_to_pixel(sky))[::-1]

    def drift(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        places = carried(places_at(points, self._ours(times), self._radius), self.time - times)
        return np.asarray(points_of(places, self._ours(self.time)) - points)

    def parallax(self, point: np.ndarray) -> float:
        if self._radius > _SURFACE + _HEIGHT / 3:  # the image states a height of its own
            return 0.0
        near = point[:, None] + [[0, 1, 0], [0, 0, 1]]
        low, high = (
            points_of(self._places(near, self._radius + height), self.observer)
            for height in (0, _HEIGHT)
        )
        if not np.isfinite(low + high).all():
            return 0.0
        slopes = low[:, 1:] - low[:, :1]
        return float(np.hypot(*np.linalg.lstsq(slopes, (high - low)[:, 0])[0]))
