"""Which of a file's HDUs are observations, results and regions, and which are auxiliary."""

from collections.abc import Sequence

from .._threads import cached_property
from ..hdu import Extension, HduKey, NamedSequence, Source, referred_to, squeezed, to_number
from ..levelp.storage import is_level_p, results_in
from ..observation.meta import is_meta, plain_name
from ..observation.noise import sigma_images
from ..region import is_region


def observations_in(source: Source) -> list[Extension]:
    tables = ("WCSDVARR", "D2IMARR")  # of distortions
    images = [h for h in source.extensions if not h.is_table and h.name.upper() not in tables]
    auxiliary = {other for hdu in images for other in referred_to(hdu, parents=False)}
    auxiliary.update(sigma_images(source))
    referenced = {other for hdu in images for other in referred_to(hdu)}
    labelled = any(to_number(hdu.keywords.get("OBS_HDU")) == 1 for hdu in images)
    inherited = any(hdu.keywords.parents for hdu in images)

    def is_observation(hdu: Extension) -> bool:
        keywords = hdu.keywords
        if hdu in auxiliary or is_level_p(hdu):
            return False
        if labelled or "OBS_HDU" in keywords:
            if to_number(keywords.get("OBS_HDU")) != 1:
                return False
        elif not (keywords.lengths or is_meta(hdu) or "CTYPE1" in keywords):
            return False
        if to_number(keywords.get("NAXIS")) > 0 or is_meta(hdu):
            return True
        # Without data it is a placeholder, a header for others to inherit, or a stripped window.
        return hdu not in referenced and not (inherited and hdu.index == 0)

    return list(filter(is_observation, images))


class FileContents:
    """The HDUs of a `SolarnetFile`, by kind. An ASDF file has a source for each separate result."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources, self.label = sources, sources[0].label
        self.observations = [hdu for source in sources for hdu in observations_in(source)]
        self.results = [hdu for source in sources for hdu in results_in(source)]
        listed = self.observations + self.results
        names = [hdu.name for hdu in listed]
        self.listed = NamedSequence(listed, names, self.label, "observation or result")

    @property
    def extensions(self) -> list[Extension]:
        """Every HDU, the auxiliary ones too."""
        return [hdu for source in self.sources for hdu in source.extensions]

    @cached_property
    def regions(self) -> list[Extension]:
        return list(filter(is_region, self.extensions))

    def find(self, key: HduKey) -> Extension:
        """Return an observation or a result.

        A result is also found by its window's name, and a Meta-HDU by its name without ;METAHDU.
        """
        if isinstance(key, tuple):
            return self.sources[0].find(key, self.listed)
        if isinstance(key, str) and key not in self.listed:
            wanted = squeezed(key), squeezed(f"{key} results")
            related = [name for name in self.listed.names if squeezed(plain_name(name)) in wanted]
            key = (
                f"{key} results"
                if f"{key} results" in self.listed
                else max(related or [key], key=len)
            )
        return self.listed[key]
