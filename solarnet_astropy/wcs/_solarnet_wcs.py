"""The WCS of any SOLARNET HDU."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import astropy.units as u
import gwcs
import numpy as np
from astropy.coordinates import BaseCoordinateFrame, SkyCoord
from astropy.modeling import fix_inputs
from astropy.time import Time
from astropy.wcs import WCS
from astropy.wcs.utils import WCS_FRAME_MAPPINGS
from gwcs.coordinate_frames import CelestialFrame
from numpy.typing import ArrayLike

from .._reporting import quiet, warn
from .._typing import FileLike, HeaderLike
from ..exceptions import SHORTAGES, SolarnetError
from ..hdu import HduKey, Keywords, Source, open_header, open_source
from ..transforms import LOST, Description, Distortion, Plan, prepare_distortions, read_distortions
from ..varkeys import VariableKeywords
from ._definition import WcsDefinition
from ._fast import definition_of, is_pristine
from ._fits_approximation import nearest_header
from ._frames import plain_frame
from ._gwcs_methods import CheckedWCS
from ._sky import moving_observer, observer, position_at, position_variables, with_observer


class SolarnetWCS(CheckedWCS):
    """The coordinates of a SOLARNET HDU, distortions included, as a `gwcs.wcs.WCS`.

    Pixels count from 0 in FITS order. Low-level world values are in the header's ``CUNIT``,
    with signed helioprojective longitudes. The pipeline's frames are ``"pixel"``,
    ``"undistorted"`` and ``"world"``.

    Parameters
    ----------
    header : astropy.io.fits.Header, HDU, str or path
        The header, which may also be text or a text file.
    fobj : path, binary file or astropy.io.fits.HDUList, optional
        The file that it comes from, for distortion tables, ``-TAB`` axes and variable keywords.
    key : str, optional
        The letter of an alternate WCS.
    distortions : bool or sequence of Distortion, optional
        True for those that the header declares, False for none, or those to use instead.
    variables : sequence of str, optional
        Variable keywords to append as world axes. The inverse ignores them.

    Warns
    -----
    SolarnetWarning
        If the header declares distortion tables that are not at hand, or a coordinate has a
        step of 0 or an unusable unit.

    Raises
    ------
    SolarnetError
        If a coordinate or distortion type cannot be computed, or the keywords contradict
        each other.
    """

    def __init__(
        self,
        header: HeaderLike | Keywords,
        fobj: FileLike | Source | None = None,
        *,
        key: str = " ",
        distortions: bool | Distortion | Iterable[Distortion] = True,
        variables: Sequence[str] = (),
    ) -> None:
        keywords, source = open_header(header, fobj)
        positions = position_variables(keywords, source)
        description = Description(with_observer(keywords, positions), source, key.strip().upper())
        for caveat in description.caveats:
            warn(caveat)
        tables = self._chosen_distortions(distortions, description, source)
        names = [variables] if isinstance(variables, str) else list(variables)
        available = VariableKeywords(keywords, source) if names else {}
        plan = Plan(description, [*tables, *self._further_corrections(description, source)])
        definition = WcsDefinition(
            plan, tuple(tables), tuple(available[name] for name in names), positions
        )
        self._set_up(definition, keywords.text("EXTNAME"))

    def _chosen_distortions(
        self,
        choice: bool | Distortion | Iterable[Distortion],
        description: Description,
        source: Source | None,
    ) -> list[Distortion]:
        if choice is not True:
            given = [choice] if isinstance(choice, Distortion) else list(choice or ())
            return prepare_distortions(given, description)
        call = type(self).__name__
        advice = (
            f"Get the complete file and pass it, as in {call}(header, hdul) or "
            f"{call}.from_file(path); {call}(header, distortions=False) does not warn."
        )
        return read_distortions(description, source, advice=advice)

    def _further_corrections(
        self, description: Description, source: Source | None
    ) -> list[Distortion]:
        """Return an instrument's corrections that the header does not declare."""
        return []

    @classmethod
    def from_file(cls, source: FileLike, hdu: HduKey = 0, **options: Any) -> Self:  # noqa: ANN401
        """Read the WCS of one HDU of a file.

        Parameters
        ----------
        source : path, binary file or astropy.io.fits.HDUList
            A FITS file, or a header saved as text.
        hdu : int, str or (str, int), optional
            The HDU.
        **options
            The keyword arguments of the class.

        Returns
        -------
        SolarnetWCS
        """
        opened = open_source(source)
        return cls(opened.find(hdu).keywords, opened, **options)

    @property
    def distortions(self) -> tuple[Distortion, ...]:
        """The tables that are applied."""
        return self._definition.distortions

    @property
    def _keywords(self) -> Keywords:
        return self._plan.description.keywords

    def _unedited_plan(self) -> Plan:
        if not self._is_pristine():
            raise SolarnetError(
                f"{self._keywords.where}: the pipeline was edited, and this is derived from the "
                "header; pass your correction as distortions= instead"
            )
        return self._plan

    def _sliced(self, fixed: Mapping[int, float]) -> "SolarnetWCS":
        plan = self._unedited_plan().sliced(fixed)
        return _from_definition(WcsDefinition(plan, self.distortions), self.name)

    def celestial_at(self, *pixel: float) -> "SolarnetWCS":
        """Return the two-dimensional WCS of the sky, at one place along the other axes.

        Parameters
        ----------
        *pixel : float
            A pixel, from 0, for each of the other axes in FITS order. By default their middle.

        Returns
        -------
        SolarnetWCS
        """
        plan = self._plan
        if not plan.sky:
            raise self._keywords.error("CTYPEi", "there is no pair of celestial axes")
        others = [n for n in range(plan.count) if n not in map(plan.own_axis, plan.sky)]
        if pixel and len(pixel) != len(others):
            raise ValueError(f"expected a pixel for each of the axes {others}")
        return self._sliced(dict(zip(others, pixel or plan.middle()[others], strict=True)))

    @property
    def celestial(self) -> "SolarnetWCS":
        """The two-dimensional WCS of the sky, in the middle of the other axes."""
        return self.celestial_at()

    def pixel_to_timed_sky(self, *pixel: ArrayLike) -> SkyCoord:
        """Return sky coordinates whose ``obstime`` is each pixel's own time.

        Such coordinates are what `sunpy.coordinates.propagate_with_solar_surface` needs. The
        observer moves as its variable keywords say, or else with the velocity in ``HCIX_VOB``,
        ``HCIY_VOB`` and ``HCIZ_VOB``. Without either it keeps its Stonyhurst coordinates, as one
        near the Earth does.

        Parameters
        ----------
        *pixel : float or array-like
            From 0, in FITS order.

        Returns
        -------
        astropy.coordinates.SkyCoord
        """
        world = self.pixel_to_world(*pixel)
        sky, time = (
            next((item for item in world if isinstance(item, kind)), None)
            if isinstance(world, list)
            else None
            for kind in (SkyCoord, Time)
        )
        if sky is None or time is None:
            raise self._keywords.error("CTYPEi", "this needs sky axes, a time axis and DATEREF")
        attributes = {"obstime": time}
        if getattr(sky.frame, "observer", None) is not None and sky.obstime is not None:
            attributes["observer"] = self._observer_at(pixel, sky, time.unmasked)
        return SkyCoord(sky.frame.replicate(**attributes))

    def _observer_at(
        self, pixel: Sequence[ArrayLike], sky: SkyCoord, times: Time
    ) -> BaseCoordinateFrame:
        plan, listed = self._plan, None
        if self._definition.positions and plan.lengths:
            inside = [
                np.clip(np.nan_to_num(np.asarray(given, float)), 0, n - 1)
                for given, n in zip(pixel, plan.lengths, strict=True)
            ]
            varying = {item.name: position_at(item, inside) for item in self._definition.positions}
            listed = observer(self._keywords, times, varying)
        return moving_observer(self._keywords, sky.observer, times) if listed is None else listed

    def to_fits_wcs(self) -> tuple[WCS, tuple[u.Quantity, ...]]:
        """Return the nearest plain FITS WCS, for tools that take no other, and its error.

        The linear part is fitted to the true coordinates by least squares.

        Returns
        -------
        wcs : astropy.wcs.WCS
            Without distortions or tables.
        errors : tuple of astropy.units.Quantity
            For each coordinate, the largest error at the centre of a pixel. Where a coordinate
            varies over more than 8 million pixels, they are sampled.
        """
        header, errors = nearest_header(self._unedited_plan())
        with quiet():  # WCSLIB reports the dates that it derives
            wcs = WCS(header)
        wcs.pixel_shape = self.pixel_shape
        return wcs, tuple(errors)

    def fix_inputs(self, fixed: dict[int | str, float]) -> gwcs.WCS:
        """Return a plain gwcs with some pixel axes fixed.

        Parameters
        ----------
        fixed : dict
            The value for each of those inputs.

        Returns
        -------
        gwcs.wcs.WCS
        """
        first, *others = self.pipeline
        places = {k if isinstance(k, int) else first.transform.inputs.index(k) for k in fixed}
        names = [name for n, name in enumerate(self.pixel_axis_names) if n not in places]
        frame = plain_frame("pixel", names, [u.pix] * len(names), "PIXEL")
        return gwcs.WCS([(frame, fix_inputs(first.transform, fixed)), *others], name=self.name)

    def __repr__(self) -> str:
        axes = self._plan.description.axes
        names = [axes[n].ctype or "linear" for n in self._plan.kept]
        names += [variable.name for variable in self._definition.variables]
        return (
            f"<{type(self).__name__} {self.name!r}: {', '.join(names)}; pixel shape "
            f"{self.pixel_shape}; {len(self.distortions)} distortion tables>"
        )


def _from_definition(definition: WcsDefinition, name: str) -> SolarnetWCS:
    wcs = SolarnetWCS.__new__(SolarnetWCS)  # there is no header to read
    wcs._set_up(definition, name)  # noqa: SLF001
    return wcs


def plan_of(wcs: SolarnetWCS) -> Plan:
    """Return the transform that the WCS was built from, without any edits of its pipeline."""
    return definition_of(wcs).plan


def wcs_from_plan(plan: Plan, name: str = "") -> SolarnetWCS:
    return _from_definition(WcsDefinition(plan, plan.distortions), name)


def usable_wcs(kind: type[SolarnetWCS], keywords: Keywords, source: Source) -> SolarnetWCS:
    """Return a header's WCS, with NaN for any coordinate that cannot be computed."""
    try:
        return kind(keywords, source)
    except SHORTAGES:
        raise
    except SolarnetError as error:
        return _salvaged_wcs(keywords, source, error)


def _salvaged_wcs(keywords: Keywords, source: Source, error: SolarnetError) -> SolarnetWCS:
    """Return a WCS in which the coordinates that caused an error are NaN."""
    keywords = with_observer(keywords, position_variables(keywords, source))
    description = Description(keywords, source, lenient=True)
    plan = Plan(description, read_distortions(description, source))
    if not any(axis.algorithm == LOST for axis in description.axes):
        raise error
    for caveat in description.caveats:
        warn(caveat)
    return wcs_from_plan(plan, keywords.text("EXTNAME"))


def is_edited(wcs: SolarnetWCS) -> bool:
    """Tell whether the pipeline no longer does what `plan_of` says."""
    return not is_pristine(wcs)


def celestial_frame(wcs: object) -> BaseCoordinateFrame | None:
    """Return the sky frame of one of our objects, and `None` for any other WCS."""
    if not isinstance(wcs, SolarnetWCS):
        return None
    world = wcs.output_frame
    for frame in getattr(world, "frames", [world]):
        if isinstance(frame, CelestialFrame):
            return frame.reference_frame
    raise definition_of(wcs).plan.description.keywords.error(
        "CTYPEi", "the WCS has no celestial frame"
    )


# This lets `astropy.wcs.utils.wcs_to_celestial_frame` answer for our objects. It must come first,
# because astropy's own mapping fails on anything but a FITS WCS.
WCS_FRAME_MAPPINGS.insert(0, [celestial_frame])
