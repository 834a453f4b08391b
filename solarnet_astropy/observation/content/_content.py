"""What an observation is inside: a header, an image and the tables that they name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import astropy.units as u
import numpy as np
from astropy.io import fits
from numpy.typing import DTypeLike

from ..._blocks import Block, Readable, blocks, everything
from ..._reporting import warn
from ..._threads import cached_property
from ...exceptions import SHORTAGES, SolarnetError
from ...hdu import Extension, Held, Keywords, Source, blank_value, card_name, format_reference_list
from ...hdu import header_of, parse_reference, resolve, same_names, set_card
from ...hdu import split_outside_brackets, without_tag
from ...hdu import parse_reference_list as references_in
from ...pixlist import KINDS, PixelList, PixelLists, boxes_of, kind_of
from ...transforms import Description, Plan, count_axes, read_distortions
from ...varkeys import VariableKeywords, samples_of
from ...wcs import SolarnetWCS, plan_of, usable_wcs
from ..base import UNFIT, USUALLY_UNFIT, Chunks, Correlation, Cube, Deferred, Instrument
from ..base import dask_image, float_type, pieces_of, undefined
from ..meta import is_meta, stitched
from ..noise import NoiseSample, Scope, Sigma, is_before_resampling, read_sigma, stated_correlation

FLAGGED = tuple(dict.fromkeys(KINDS.values()))
# The keywords in which a derived observation keeps what is known of its pixels.
BOOKKEEPING = (
    r"MASKLIST|UNFITEXT|NOISE(VAR|FIX)|NOISCOR\d|VAR(SCALE|GAIN|FLOOR|NBIN|DARK)|SIGMAFUN"
    r"|WIN(MEAN|SIGMA)"
)
# The variable keywords in which the mean of a part keeps that of its whole window, and its noise.
WINDOW_MEAN, WINDOW_SIGMA = "WINMEAN", "WINSIGMA"
_BLOCK = 2**17


@dataclass
class Flagger:
    """Computes the mask of one block of the data: undefined pixels, and those in the lists."""

    blank: float | None
    lists: list[PixelList]

    def __call__(self, data: np.ndarray, block: Block) -> np.ndarray:
        return self.add_listed(undefined(data, self.blank), block)

    def add_listed(self, mask: np.ndarray, block: Block) -> np.ndarray:
        for pixels in self.lists:
            boxes_of(pixels).flag(mask, [piece.start for piece in block])
        return mask


@dataclass
class _OnChunk:
    """Calls a function of a block for dask. Unlike a closure, it can be pickled."""

    function: Sigma
    dtype: DTypeLike

    def __call__(self, data: np.ndarray, block_info: Mapping | None = None) -> np.ndarray:
        assert block_info is not None
        block = tuple(slice(*ends) for ends in block_info[0]["array-location"])
        return np.broadcast_to(self.function(data, block), data.shape).astype(self.dtype)


def checked_kinds(kinds: Iterable[str]) -> set[str]:
    chosen = {kinds} if isinstance(kinds, str) else set(kinds)
    if unknown := chosen - {*FLAGGED, "other"}:
        raise SolarnetError(f"unknown kinds {sorted(unknown)}; there are {[*FLAGGED, 'other']}")
    return chosen


def _slim(origin: Extension) -> Extension:
    """Return the HDU that an observation came from, without its data if a pickle needs none.

    A fit reads the file's other windows for the shift of the wavelength scale. A file on disk is
    pickled as its headers anyway, but one in memory would take all its images along.
    """
    source = origin.source
    if sum("DETECTOR" in hdu.keywords and not hdu.is_table for hdu in source.extensions) > 1:
        return origin
    headers = Source([(h.header, Held(None)) for h in source.extensions], source.label, source.path)
    headers.is_as_on_disk, headers.other_paths = source.is_as_on_disk, source.other_paths
    return headers.extensions[origin.index]


class ObservationContent:
    """An observation's HDU and those that it names. Each part is read once, and never changed.

    ``listed`` is the HDU as its file lists it. For the result of an operation, ``origin`` is the
    file's HDU that it came from; ``original`` is that HDU too, but only as long as no pixel has
    been cut or binned, so that what was found in the file still applies pixel by pixel.
    """

    def __init__(
        self,
        listed: Extension,
        instrument: Instrument,
        chunks: Chunks | None = None,
        original: Extension | None = None,
        is_derived: bool = False,
    ) -> None:
        self.listed, self.instrument, self.chunks = listed, instrument, chunks
        self.original, self.is_derived, self.name = original, is_derived, listed.name
        self.origin = original or listed

    def __reduce__(self) -> tuple[object, ...]:
        arguments = self.listed, self.instrument, self.chunks, self.original, self.is_derived
        sources = self.listed.source, (self.original or self.listed).source  # pickled in any case
        origin = self.origin if self.origin.source in sources else _slim(self.origin)
        return ObservationContent, arguments, {"origin": origin}

    @cached_property
    def extension(self) -> Extension:
        """The listed HDU or, for a Meta-HDU, the whole that it stands for."""
        return stitched(self.listed) if is_meta(self.listed) else self.listed

    @property
    def keywords(self) -> Keywords:
        return self.extension.keywords

    @property
    def source(self) -> Source:
        return self.extension.source

    @cached_property
    def unit(self) -> u.UnitBase | None:
        return self.keywords.unit("BUNIT")

    @cached_property
    def image_extension(self) -> Extension:
        """The HDU with the image, which for a placeholder is in another file."""
        if "EXT_EXT" in self.keywords and not self.keywords.integer("NAXIS", 0):
            return self.named_by("EXT_EXT")
        return self.extension

    def named_by(self, key: str) -> Extension:
        return resolve(parse_reference(self.keywords.text(key)), self.source, self.keywords.at(key))

    @cached_property
    def array(self) -> np.ndarray:
        """The whole image, memory-mapped where possible."""
        return self.image_extension.image()

    @cached_property
    def pieces(self) -> Readable:
        """The image for reading in blocks, so that with chunks it is never loaded whole."""
        return self.array if self.chunks is None else pieces_of(self.image_extension)

    def cube_of_data(self) -> Cube:
        """Return the image as users get it: a dask array if there are chunks."""
        if self.chunks is None:
            return self.array
        return dask_image(self.image_extension, self.chunks, self.is_derived)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.keywords.shape or self.array.shape

    @property
    def padded_shape(self) -> tuple[int, ...]:
        """The shape, with leading axes of length 1 if the WCS has more axes than the image."""
        return (1,) * (count_axes(self.keywords, "") - len(self.shape)) + self.shape

    @cached_property
    def blank(self) -> float | None:
        blank = blank_value(self.image_extension.keywords)
        return self.instrument.missing_value if blank is None else blank

    @cached_property
    def plan(self) -> Plan:
        if not self.is_derived:
            return plan_of(self.wcs)
        # Missing tables are not reported here: the file's own HDU did so, and `wcs` will again.
        description = Description(self.keywords, self.source, lenient=True)
        return Plan(description, read_distortions(description, self.source, complain=False))

    @cached_property
    def wcs(self) -> SolarnetWCS:
        return usable_wcs(self.instrument.wcs_class, self.keywords, self.source)

    def axis_of(self, kind: str) -> int | None:
        """Return the NumPy axis that a kind of coordinate follows, if the image has it."""
        description = self.plan.description
        for axis, own in zip(description.axes, description.own_axes, strict=True):
            if axis.kind == kind and own < len(self.shape):
                return len(self.shape) - 1 - own
        return None

    @cached_property
    def variance_scale(self) -> Readable | float:
        """VARSCALE, which says how binning changed each pixel's variance."""
        where = self.keywords.at("VAR_KEYS")
        if "VARSCALE" in self.keywords.text("VAR_KEYS"):
            for reference in references_in(self.keywords.text("VAR_KEYS"), where):
                if without_tag(reference.extension) == "VARSCALE":
                    image = resolve(reference, self.source, where)
                    return image.load if isinstance(image.load, Deferred) else image.image()
        return self.keywords.number("VARSCALE", 1.0)

    @cached_property
    def variables(self) -> VariableKeywords:
        """The variable keywords, except VARSCALE, which can be as large as the data."""
        keywords = self.keywords
        if "VARSCALE" in keywords.text("VAR_KEYS"):
            listed = references_in(keywords.text("VAR_KEYS"), keywords.at("VAR_KEYS"))
            others = [item for item in listed if without_tag(item.extension) != "VARSCALE"]
            header = header_of([c for c in keywords.header.cards if card_name(c) != "VAR_KEYS"])
            set_card(header, "VAR_KEYS", format_reference_list(others))
            keywords = Keywords(header, keywords.where, keywords.parents)
        return VariableKeywords(keywords, self.source)

    def window_mean(self) -> tuple[np.ndarray, np.ndarray | None] | None:
        """Return the mean spectrum of the window that `average` took this part from, if it did.

        The values and their standard deviations run along the spectral axis, with NaN where they
        are undefined. For joined parts they are the means over the parts.
        """
        axis, listed = self.axis_of("spectral"), self.keywords.text("VAR_KEYS")
        if axis is None or WINDOW_MEAN not in listed or WINDOW_MEAN not in self.variables:
            return None

        def spectrum(name: str) -> np.ndarray:
            samples = samples_of(self.variables[name])
            values = samples.association.broadcast(samples.values)
            values = np.broadcast_to(values, self.padded_shape).swapaxes(axis - len(self.shape), 0)
            return values.reshape(len(values), -1).mean(axis=1)

        has_noise = WINDOW_SIGMA in self.variables
        return spectrum(WINDOW_MEAN), spectrum(WINDOW_SIGMA) if has_noise else None

    @cached_property
    def pixel_lists(self) -> PixelLists:
        return PixelLists(self.keywords, self.source)

    def is_masked(self, name: str) -> bool:
        """Tell whether a pixel list counts in the mask: by MASKLIST, or else by its kind."""
        if "MASKLIST" not in self.keywords:
            return kind_of(name) in FLAGGED
        return bool(same_names(name, split_outside_brackets(self.keywords.text("MASKLIST"))))

    def lists(self, kinds: Iterable[str] | None = None) -> list[PixelList]:
        """Return the readable lists of some kinds; by default, those that count in the mask."""
        chosen = None if kinds is None else checked_kinds(kinds)
        if chosen == set():
            return []

        def is_wanted(name: str) -> bool:
            return self.is_masked(name) if chosen is None else kind_of(name) in chosen

        try:
            found, errors = dict(self.pixel_lists), self.pixel_lists.errors
            problems = [error for name, error in errors.items() if is_wanted(name)]
        except SHORTAGES:
            raise
        except SolarnetError as error:
            found, problems = {}, [str(error)]
        for problem in problems:
            warn(f"{problem}; those pixels are missing from the mask")
        return [pixels for name, pixels in found.items() if is_wanted(name)]

    def flagger(self, kinds: Iterable[str] | None = None) -> Flagger:
        return Flagger(self.blank, self.lists(kinds))

    def in_lists(self, kinds: Iterable[str] | None = None) -> np.ndarray:
        """Return where lists flag a pixel, whatever its value."""
        flagger = Flagger(None, self.lists(kinds))
        return flagger.add_listed(np.zeros(self.shape, bool), everything(self.shape))

    def values(self, kinds: Iterable[str] | None = (), block: Block | None = None) -> np.ndarray:
        """Return a copy of the data as floats, with NaN where undefined or in those lists."""
        block = block or everything(self.pieces.shape)
        data = self.pieces[block]
        values = data.astype(float_type(data))
        values[self.flagger(kinds)(data, block)] = np.nan
        return values

    def per_pixel(self, function: Sigma, dtype: DTypeLike) -> Cube:
        """Compute one value per pixel from the data, lazily if there are chunks."""
        if self.chunks is None:
            result = np.empty(self.array.shape, dtype)
            for block in blocks(result.shape, _BLOCK):
                result[block] = function(self.array[block], block)
            return result

        data = dask_image(self.image_extension, self.chunks, self.is_derived)
        return data.map_blocks(_OnChunk(function, dtype), meta=np.empty((0,) * data.ndim, dtype))

    def mask(self, kinds: Iterable[str] | None = None) -> Cube:
        flagger = self.flagger(kinds)
        if self.chunks is None:
            return flagger(self.array, everything(self.array.shape))
        return self.per_pixel(flagger, bool)

    def scopes(self, model: Mapping[str, str | float] | None = None) -> list[Scope]:
        """Return the headers in which to look for SIGMADAT and its keywords, in that order."""
        own = Scope(self.keywords, self.source, self.variables)
        if "VARSCALE" in self.keywords:
            own.images["VARSCALE"] = self.variance_scale
        if not model and not own.has("SIGMADAT"):
            model = self.instrument.noise_cards(self.keywords, self.variables)
        if not model:
            return [own]
        return [Scope(Keywords(fits.Header(dict(model)), self.keywords.where), self.source), own]

    @cached_property
    def _own_scopes(self) -> list[Scope]:
        return self.scopes()

    @cached_property
    def sigma(self) -> Sigma | None:
        """The standard deviations as a function of signal and place, if they are known."""
        return read_sigma(self._own_scopes, self.shape)

    def deviations(self, sigma: Sigma) -> Cube:
        return self.per_pixel(sigma, float_type(self.pieces))

    @cached_property
    def correlation(self) -> Correlation | None:
        """The noise's correlation, as the header states it or else as measured in the data."""
        if "NOISEVAR" in self.keywords:
            return stated_correlation(self.keywords, len(self.shape))
        usual = self.instrument.usual_correlation(self.keywords)
        if usual is None or self.sigma is None:
            return usual
        sample = NoiseSample(self.pieces, self.flagger(), self.sigma, usual, self.exposure_axes)
        found = sample.correlation()
        if len(self._own_scopes) > 1 or is_before_resampling(found):
            return found
        return replace(found, variance=1.0)  # a SIGMADAT in the file is trusted, not rescaled

    @cached_property
    def exposure_axes(self) -> list[int]:
        """The NumPy axes along which time passes."""
        axes, count = self.plan.description.axes, len(self.shape)
        timed = self.plan.forward.dependencies[[axis.kind == "time" for axis in axes]]
        return [count - 1 - n for n in range(count) if timed[:, n].any()]

    @property
    def unfit_shape(self) -> tuple[int, ...] | None:
        if "UNFITEXT" in self.keywords:
            return self.named_by("UNFITEXT").keywords.shape
        return self.instrument.unfit_shape(self.shape)

    def unfit(self, search: bool = True) -> np.ndarray:
        """Return the pixels not to fit, such as rows off the slit, as an array that broadcasts.

        Without ``search``, the instrument's usual layout is assumed and no data are read.
        """
        if "UNFITEXT" not in self.keywords:
            return self.instrument.unfit_pixels(self.original or self.extension, search)
        bits = self.named_by("UNFITEXT").image()
        sizes = zip(bits.shape[::-1], self.shape[::-1], strict=False)
        if bits.dtype.kind not in "iu" or any(n not in (1, own) for n, own in sizes):
            raise self.keywords.error("UNFITEXT", f"it must name flags for data of {self.shape}")
        return (bits & (UNFIT if search else USUALLY_UNFIT)) != 0

    def unfit_bits(self) -> np.ndarray:
        """Return `unfit` with and without a search, as the two bits that UNFITEXT stores."""
        bits = self.unfit() * UNFIT + self.unfit(search=False) * USUALLY_UNFIT
        return bits.astype(np.uint8).reshape(self.unfit_shape or ())
