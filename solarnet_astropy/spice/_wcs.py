"""The WCS of a SPICE window."""

from collections.abc import Iterable, Sequence

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._typing import FileLike, HeaderLike
from ..hdu import Keywords, Source, date
from ..transforms import Description, Distortion, Plan, prepare_distortions
from ..varkeys import VariableKeywords
from ..wcs import SolarnetWCS, epoch


class SpiceWCS(SolarnetWCS):
    """The coordinates of a Solar Orbiter/SPICE window, with the pointing jitter corrected.

    The pixel axes are slit position, position along the slit, dispersion and exposure.
    `pixel_to_world` gives a helioprojective `~astropy.coordinates.SkyCoord`, a
    `~astropy.coordinates.SpectralCoord` and a `~astropy.time.Time`.

    Parameters
    ----------
    header, fobj, key, distortions, variables
        As for `SolarnetWCS`.
    time : {"nominal", "measured"}, optional
        Whether exposures are evenly spaced, as the WCS keywords have them, or each is centred
        at its ``TIMAQUTC`` plus half of ``XPOSURE``.

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> hdul = sn.sample.raster()
    >>> sky, wavelength, time = sn.SpiceWCS(hdul[0].header, hdul).pixel_to_world(5, 40, 12, 0)
    >>> sky.frame.name, time.isot
    ('helioprojective', '2022-03-17T00:14:09.850')
    """

    def __init__(
        self,
        header: HeaderLike | Keywords,
        fobj: FileLike | Source | None = None,
        *,
        time: str = "nominal",
        key: str = " ",
        distortions: bool | Distortion | Iterable[Distortion] = True,
        variables: Sequence[str] = (),
    ) -> None:
        if time not in ("nominal", "measured"):
            raise ValueError(f"time must be 'nominal' or 'measured', not {time!r}")
        self._measured = time == "measured"
        super().__init__(header, fobj, key=key, distortions=distortions, variables=variables)

    def _further_corrections(
        self, description: Description, source: Source | None
    ) -> list[Distortion]:
        if not self._measured:
            return []
        return prepare_distortions([_clock_correction(description, source)], description)


def _start_times(description: Description, source: Source | None) -> Time:
    """Return TIMAQUTC with the data's dimensions. A single exposure has it in the header."""
    keywords = description.keywords
    variables = VariableKeywords(keywords, source)
    single = description.lengths and description.lengths[0] == description.lengths[-1] == 1
    if single and "TIMAQUTC" not in (*variables, *variables.errors) and "TIMAQUTC" in keywords:
        return date(keywords, "TIMAQUTC", "UTC").reshape([1] * description.count)  # type: ignore[union-attr]
    variable = variables["TIMAQUTC"]
    times = variable.to_time()
    if variable.association != "pixel-to-pixel" or variable.broadcast().shape != times.shape:
        raise keywords.error("TIMAQUTC", "measured times need one value per exposure")
    return times


def _clock_correction(description: Description, source: Source | None) -> Distortion:
    """Return the measured less the nominal time of each exposure's centre."""
    keywords, start = description.keywords, epoch(description)
    place = next((n for n, axis in enumerate(description.axes) if axis.kind == "time"), None)
    if place is None or start is None:
        raise keywords.error("DATEREF", "measured times need this keyword and a time axis")
    exposure = keywords.required_number("XPOSURE", "measured times") * u.s
    centres = (_start_times(description, source) - start).to(u.s) + exposure / 2
    pixels = np.indices(centres.shape, sparse=True)[::-1]
    nominal = Plan(description).forward(*pixels)[place] * description.axes[place].unit
    return Distortion(centres - nominal, place, name=keywords.at("TIMAQUTC"))
