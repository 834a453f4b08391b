"""Telling a file's observations from its auxiliary HDUs."""

from ..hdu._dependencies import referred_to
from ..hdu._extension import Extension
from ..hdu._keywords import to_number
from ..hdu._source import Source
from ..levelp._loading import is_level_p
from ..observation._constituents import is_meta
from ..observation._sigma import sigma_images


def observations_in(source: Source) -> list[Extension]:
    tables = ("WCSDVARR", "D2IMARR")  # of distortions
    images = [h for h in source.extensions if not h.is_table and h.name.upper() not in tables]
    serving = {other for hdu in images for other in referred_to(hdu, parents=False)}
    serving.update(sigma_images(source))
    stood_for = {other for hdu in images if is_level_p(hdu) for other in referred_to(hdu)}
    labelled = any(to_number(hdu.keywords.get("OBS_HDU")) == 1 for hdu in images)
    inherited = any(hdu.keywords.parents for hdu in images)

    def is_observation(hdu: Extension) -> bool:
        keywords = hdu.keywords
        if hdu in serving or is_level_p(hdu):
            return False
        if labelled or "OBS_HDU" in keywords:
            if to_number(keywords.get("OBS_HDU")) != 1:
                return False
        elif not (keywords.lengths or is_meta(hdu) or "CTYPE1" in keywords):
            return False
        if to_number(keywords.get("NAXIS")) > 0 or is_meta(hdu):
            return True
        # Without data it is a placeholder, a header for others to inherit, or a stripped window.
        return hdu not in stood_for and not (inherited and hdu.index == 0)

    return list(filter(is_observation, images))
