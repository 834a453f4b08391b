"""The roots of what the package raises and warns."""

from astropy.utils.exceptions import AstropyUserWarning

__all__ = ["SolarnetError", "SolarnetWarning"]


class SolarnetError(ValueError):
    """The answer would be a guess. The message names the file, HDU, keyword and cause."""


class SolarnetWarning(AstropyUserWarning):
    """Something is missing or was repaired, and the answer is poorer for it."""
