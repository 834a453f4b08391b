"""The noise of SPICE's detectors (after Huang et al. 2023, A&A 673, A82)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import SolarnetError
from ..observation.noise import Formula

FORMULA = (
    "sqrt(RADCAL*GAIN*NOISEFAC^2*(data>0) + DARKSUBF*NBIN*(READNOIS^2 + DARKCURR*XPOSURE))/RADCAL"
)


@dataclass(frozen=True)
class SpiceNoise:
    """The constants of the noise model. Change one with `dataclasses.replace`.

    For a value I, with R = ``RADCAL``, t = ``XPOSURE`` and n = ``NBIN``,
    sigma = sqrt(F^2 g R max(I, 0) + d n (r^2 + D t)) / R.

    Attributes
    ----------
    noise_factor : float
        F, of the intensifier.
    gain : float
        g, in DN per photon.
    read_noise : float
        r, in DN.
    dark_current : float
        D, in DN per second.
    dark_factor : float
        d: 1 + 1/n where the mean of n dark frames was subtracted, so 2 for a single frame.
    """

    noise_factor: float
    gain: float
    read_noise: float
    dark_current: float
    dark_factor: float = 2.0

    @classmethod
    def for_detector(cls, detector: str) -> Self:
        """Return the constants of one detector.

        Parameters
        ----------
        detector : {"SW", "LW"}
            The short-wavelength or the long-wavelength detector.

        Returns
        -------
        SpiceNoise
        """
        constants = {"SW": (1.0, 3.58, 6.9, 0.89), "LW": (1.6, 0.57, 6.9, 0.54)}
        if detector.upper() not in constants:
            raise SolarnetError(f"DETECTOR: {detector!r} is neither 'SW' nor 'LW'")
        return cls(*constants[detector.upper()])

    def sigma(
        self, values: ArrayLike, radcal: ArrayLike, exposure: float, binning: int
    ) -> np.ndarray:
        """Return the standard deviation of calibrated values, in their own unit.

        Parameters
        ----------
        values, radcal : array-like
            I and R, as plain numbers.
        exposure : float
            t, in seconds.
        binning : int
            n, the detector pixels in one pixel.

        Returns
        -------
        numpy.ndarray
        """
        known = {"RADCAL": radcal, "XPOSURE": exposure, "NBIN": binning, "DATA": values}
        return Formula(FORMULA, "SIGMADAT")({**_constants(self), **known})


def cards_of(noise: SpiceNoise) -> dict[str, str | float]:
    """Return the model as a SIGMADAT formula, with the IDL pipeline's keywords."""
    return {"SIGMADAT": FORMULA, **_constants(noise)}


def _constants(noise: SpiceNoise) -> dict[str, float]:
    return {
        "NOISEFAC": float(noise.noise_factor),
        "GAIN": float(noise.gain),
        "READNOIS": float(noise.read_noise),
        "DARKCURR": float(noise.dark_current),
        "DARKSUBF": float(noise.dark_factor),
    }
