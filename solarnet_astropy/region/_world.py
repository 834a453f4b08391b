"""Tying a region's coordinates to the sky."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord, angular_separation, frame_transform_graph, position_angle
from astropy.io import fits
from astropy.table import Table

from ..exceptions import SolarnetError
from ..hdu._keywords import Keywords
from ..hdu._writing import set_card
from ..transforms._axes import split_ctype
from ..transforms._description import Description
from ..transforms._plan import Plan
from ..wcs._sky import frame_for
from ._elements import Component, Element
from ._search import first_component
from ._shapes import Centred, Polygon
from ._table import coordinate_columns, unit_of

_COLUMN_KEYS = {
    "TCTYP": "CTYPE",
    "TCRPX": "CRPIX",
    "TCRVL": "CRVAL",
    "TCDLT": "CDELT",
    "TCUNI": "CUNIT",
    "TCROT": "CROTA",
}
_CONTEXT = re.compile(
    r"C(TYPE|RPIX|RVAL|DELT|UNIT|ROTA)[12]|(PC|CD|PV)[12]_\d|L(ON|AT)POLE|RADEC?SYS|EQUINOX"
    r"|DATE-(AVG|BEG|END|OBS)|MJD-(AVG|OBS)|TIMESYS|(HG|CR)L[NT]_OBS|DSUN_OBS|RSUN_REF|OBSGEO-."
)
_CTYPES = {
    "helioprojective": ("HPLN", "HPLT"),
    "heliographic_stonyhurst": ("HGLN", "HGLT"),
    "galactic": ("GLON", "GLAT"),
    **dict.fromkeys(("icrs", "fk5", "fk4"), ("RA", "DEC")),
}
_STRIP = 2**20


def wcs_cards(table: Table) -> dict[str, Any]:
    """Return the coordinate columns' WCS as an image would have it."""
    columns = coordinate_columns(table, "region")
    cards = {key: value for key, value in table.meta.items() if _CONTEXT.fullmatch(str(key))}
    for n, name in enumerate(columns, 1):
        meta, number = table[name].meta, table.colnames.index(name) + 1
        for own, image in _COLUMN_KEYS.items():
            if (value := meta.get(own, table.meta.get(f"{own}{number}"))) is not None:
                cards[f"{image}{n}"] = value
        for stem in ("PC", "CD"):
            cards |= {
                f"{stem}{n}_{j}": meta[f"T{stem}_{c}"]
                for j, c in enumerate(columns, 1)
                if f"T{stem}_{c}" in meta
            }
        cards |= {
            f"PV{n}_{key[4:]}": value for key, value in meta.items() if key.startswith("TPV_")
        }
    return cards


def describe_frame(table: Table, frame: Any) -> None:
    """Record in a table of angles which frame they are in."""
    if isinstance(frame, str):
        if frame.lower().startswith("helio"):
            import sunpy.coordinates  # noqa: F401  (registers the solar frames)
        kind = frame_transform_graph.lookup_name(frame.lower())
        frame = frame if kind is None else kind()
    frame = getattr(frame, "frame", frame)
    name = getattr(frame, "name", frame)
    if name not in _CTYPES:
        raise SolarnetError(f"a region cannot be in the frame {name!r}, only in {list(_CTYPES)}")
    for column, ctype in zip(coordinate_columns(table, "region"), _CTYPES[name], strict=True):
        table[column].meta["TCTYP"] = ctype
    if _CTYPES[name][0] == "RA":
        table.meta["RADESYS"] = name.upper()
        if name != "icrs":
            table.meta["EQUINOX"] = float(
                frame.equinox.jyear if name == "fk5" else frame.equinox.byear
            )
    elif name != "galactic" and frame.obstime is not None:
        table.meta |= {
            "DATE-AVG": frame.obstime.utc.isot,
            "RSUN_REF": float(frame.rsun.to_value(u.m)),
        }
        if hasattr(observer := getattr(frame, "observer", None), "lon"):
            table.meta |= {"HGLN_OBS": float(observer.lon.deg), "HGLT_OBS": float(observer.lat.deg)}
            table.meta["DSUN_OBS"] = float(observer.radius.to_value(u.m))


class SkyLink:
    """Takes sky coordinates to a table's own."""

    def __init__(self, table: Table, where: str) -> None:
        header = fits.Header()
        for key, value in wcs_cards(table).items():
            set_card(header, key, value.item() if isinstance(value, np.generic) else value)
        keywords = Keywords(header, where)
        self.unit = unit_of(table, coordinate_columns(table, where)[0])
        names = [split_ctype(keywords.text(f"CTYPE{n}"))[0] for n in (1, 2)]
        # The Chandra Source Catalog calls its equatorial coordinates XLON and XLAT.
        equatorial = "RADESYS" in keywords or "RADECSYS" in keywords
        names = ["RA" if name == "XLON" and equatorial else name for name in names]
        skies = [frame_for(name, keywords, complain=False) for name in names]
        self.swapped = skies[0] is None
        sky = skies[self.swapped]
        if sky is None:
            raise keywords.error(
                "TCTYPn", f"the coordinate columns have no celestial WCS ({names})"
            )
        self.frame = sky.frame
        self.is_solar = self.frame.name.startswith("helio")
        self._plan = None if self.unit else Plan(Description(keywords, None))
        # Gammapy writes the regions package's pixels, which count from 0.
        self._origin = 0 if str(table.meta.get("CREATOR", "")).startswith("Gammapy") else 1

    def _in_frame(self, coord: Any) -> Any:
        coord = SkyCoord(coord, copy=False)
        name = self.frame.name
        if (
            name == coord.frame.name
            and self.is_solar
            and getattr(self.frame, "observer", None) is None
        ):
            return coord.spherical  # a region with no observer of its own is seen by any
        if name == "helioprojective" and self.frame.observer is None:
            raise SolarnetError(
                "a helioprojective region with no observer needs helioprojective coordinates"
            )
        if name == "helioprojective" == coord.frame.name and coord.frame.is_equivalent_frame(
            self.frame
        ):
            return coord.spherical
        return coord.transform_to(self.frame, merge_attributes=self.is_solar).spherical

    def positions(self, coord: Any) -> list[np.ndarray]:
        place = self._in_frame(coord)
        angles = [place.lon, place.lat][:: -1 if self.swapped else 1]
        if self._plan is None:
            return [angle.to_value(self.unit) for angle in angles]
        units = [axis.unit for axis in self._plan.description.axes]
        pixels = self._plan.inverse(
            *(a.to_value(unit) for a, unit in zip(angles, units, strict=True))
        )
        return [pixel + self._origin for pixel in pixels]

    def _element_holds(self, element: Element, lon: Any, lat: Any) -> np.ndarray:
        """Evaluate a shape in the plane that touches the sphere where the shape is."""
        shape, unit = element.shape, self.unit
        turn = (360 * u.deg).to_value(unit)
        if element.name == "field" or "rectangle" in element.name:
            middle = getattr(shape, "x", 0)
            return shape.contains((lon - middle + turn / 2) % turn - turn / 2 + middle, lat)
        centre = element.x[0] * unit, element.y[0] * unit

        def plane(lon: Any, lat: Any) -> tuple[Any, Any]:
            distance = angular_separation(*centre, lon * unit, lat * unit)
            bearing = position_angle(*centre, lon * unit, lat * unit).rad
            if isinstance(shape, Polygon):  # whose edges are great circles
                radius = np.where(distance < 90 * u.deg, np.tan(distance).value, np.nan)
            else:
                radius = distance.to_value(unit)
            return radius * np.sin(bearing), radius * np.cos(bearing)

        x, y = plane(lon, lat)
        if isinstance(shape, Polygon):
            xs, ys = plane(np.array(shape.xs), np.array(shape.ys))
            return dataclasses.replace(shape, xs=tuple(xs), ys=tuple(ys)).contains(x, y)
        assert isinstance(shape, Centred)
        return shape.contains(x + shape.x, y + shape.y)

    def contains(self, components: Sequence[Component], coord: Any) -> np.ndarray:
        x, y = self.positions(coord)
        if self._plan is not None:
            return first_component(components, x, y) >= 0
        if self.swapped:
            raise SolarnetError(
                "a region in angles must have its longitude as the first coordinate"
            )
        if self.frame.name == "helioprojective":  # a plane, as solar maps treat it
            turn = (360 * u.deg).to_value(self.unit)
            return first_component(components, np.where(x > turn / 2, x - turn, x), y) >= 0
        found = np.zeros(np.shape(x), bool)
        for component in components:
            inside = np.isfinite(x + y)
            for element in component:
                inside &= self._element_holds(element, x, y) != element.excluded
            found |= inside
        return found

    def mask(self, components: Sequence[Component], shape: Sequence[int], wcs: Any) -> np.ndarray:
        """Return the mask of an array with any WCS, looking only along the axes of the sky."""
        from astropy.wcs.wcsapi import HighLevelWCSWrapper

        if len(shape) == 2 and wcs.pixel_n_dim > 2 and hasattr(wcs, "celestial"):
            wcs = wcs.celestial
        low = getattr(wcs, "low_level_wcs", wcs)
        classes = low.world_axis_object_classes
        on_sky = [
            issubclass(classes[key][0], SkyCoord) for key, *_ in low.world_axis_object_components
        ]
        if len(shape) != low.pixel_n_dim or not any(on_sky):
            raise SolarnetError(f"the WCS must have sky coordinates and {len(shape)} pixel axes")
        mask = np.zeros(
            np.where(low.axis_correlation_matrix[on_sky].any(axis=0)[::-1], shape, 1), bool
        )
        for start in range(0, mask.size, _STRIP):
            pixels = np.unravel_index(np.arange(start, min(start + _STRIP, mask.size)), mask.shape)
            world = HighLevelWCSWrapper(low).pixel_to_world(*pixels[::-1])
            sky = next(
                w
                for w in (world if isinstance(world, list) else [world])
                if isinstance(w, SkyCoord)
            )
            mask[pixels] = self.contains(components, sky)
        return np.broadcast_to(mask, shape).copy()
