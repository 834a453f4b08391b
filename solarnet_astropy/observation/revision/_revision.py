"""An observation while an operation changes it. What comes out is again a header and HDUs."""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from astropy.io import fits

from ..._blocks import Block
from ..._typing import AnyHDU, CardValue
from ...hdu import Extension, Held, Loader, OnDisk, Record, Source, card_name, excepted, header_of
from ...hdu import needed_by, new_card, squeezed, without_tag
from ..base import BlockwiseImages, Deferred, float_type, step_cards, with_nan
from ..content import STATISTICS, ObservationContent
from ..noise import sigma_images

Image = np.ndarray | Deferred
_STORAGE = (
    r"SIMPLE|XTENSION|BITPIX|X?NAXIS\d*|XDIMNA\d*|EXTEND|[PG]COUNT|BSCALE|BZERO|BLANK|EXT_EXT"
)


def make_card(key: str, value: CardValue, comment: str = "") -> fits.Card:
    if value is None:
        return fits.Card(key, fits.card.UNDEFINED, comment[:45])
    return new_card(key, value.item() if isinstance(value, np.generic) else value, comment)


def _structure(image: Image) -> list[fits.Card]:
    bits = 8 * image.dtype.itemsize * (-1 if image.dtype.kind == "f" else 1)
    lengths = [fits.Card(f"NAXIS{n}", length) for n, length in enumerate(image.shape[::-1], 1)]
    return [fits.Card("BITPIX", bits), fits.Card("NAXIS", len(image.shape)), *lengths]


def _loader(image: Image) -> Loader:
    return image if isinstance(image, Deferred) else Held(image)


class _Unchanged(BlockwiseImages):
    """The data as they are, but with NaN for BLANK, which a new header no longer has."""

    def __init__(self, content: ObservationContent) -> None:
        self.content, self.shape, pieces = content, content.shape, content.pieces
        dtype = pieces.dtype.newbyteorder("=") if content.blank is None else float_type(pieces)
        self.dtypes = (dtype,)

    def compute(self, block: Block) -> tuple[np.ndarray, ...]:
        data, blank = self.content.pieces[block], self.content.blank
        return (data if blank is None else with_nan(data, blank),)


def unchanged_data(content: ObservationContent) -> Deferred:
    return Deferred(_Unchanged(content))


class Revision:
    """Collects changes to an observation's cards, image and auxiliary HDUs.

    New HDUs get names that none in ``neighbours`` has, so that they can share a file.
    """

    def __init__(self, content: ObservationContent, neighbours: Iterable[Extension] = ()) -> None:
        self.content, self.keywords = content, content.keywords
        self.keeps_pixels = True  # False once pixels are cut, binned or stacked
        self._changes: dict[str, list[fits.Card]] = {}
        self._image: Image | None = None
        self._added: list[Record] = []
        self._carried = list(
            dict.fromkeys(
                [*needed_by(content.extension, parents=False), *sigma_images(content.source)]
            )
        )
        self._neighbours = list(neighbours)
        self.remove("INHERIT|CHECKSUM|DATASUM")

    def set(self, key: str, value: CardValue, comment: str = "") -> None:
        """Set a card, which keeps its place and its comment if it is there already."""
        self._changes[key] = [make_card(key, value, self.keywords.comment(key) or comment)]

    def update(self, cards: Mapping[str, CardValue]) -> None:
        """Change the values of some cards, and skip those that the header lacks."""
        for key, value in cards.items():
            if key in self.keywords and self.keywords.get(key) != value:
                self.set(key, value)

    def set_cards(self, key: str, cards: Sequence[fits.Card]) -> None:
        self._changes[key] = list(cards)

    def remove(self, pattern: str) -> None:
        """Remove the cards whose whole keyword matches a regular expression."""
        matches = re.compile(pattern).fullmatch
        self._changes |= {key: [] for key in (*self.keywords, *self._changes) if matches(key)}

    def record(self, kind: str, procedure: str, parameters: Mapping[str, object]) -> None:
        for card in step_cards(self.keywords, kind, procedure, parameters):
            self.set(*card)

    def realised(self, recipe: BlockwiseImages) -> list[Image]:
        """Return the images: computed now or, if there are chunks, when they are used."""
        if self.content.chunks is None:
            return list(recipe.whole())
        return [Deferred(recipe, place) for place in range(len(recipe.dtypes))]

    def set_data(self, image: Image) -> None:
        self._image = image
        self.void_statistics()

    def void_statistics(self) -> None:
        """Empty the cards such as DATAMEAN; they are filled in when the header is next needed."""
        for key in filter(STATISTICS.fullmatch, self.keywords):
            self.set(key, None)

    def _names_in_use(self) -> list[tuple[str, float]]:
        hdus = [self.content.extension, *self._carried, *self._neighbours]
        added = [(header["EXTNAME"], header.get("EXTVER", 1)) for header, _ in self._added]
        return [(hdu.name, hdu.version) for hdu in hdus] + added

    def drop(self, is_stale: Callable[[Extension], bool]) -> None:
        """Remove the auxiliary HDUs that are being replaced, so that their names are free."""
        self._carried = [hdu for hdu in self._carried if not is_stale(hdu)]

    def free_name(self, stem: str, tagged: bool = True) -> str:
        """Return a name for a new HDU, with the observation's own as a tag."""
        taken = {squeezed(name) for name, _ in self._names_in_use()}
        tag = re.sub(r"[,;\[\]']", " ", self.content.name)[:45].strip() if tagged else ""
        tags = itertools.chain([tag], (f"{tag} {n}".strip() for n in itertools.count(2)))
        names = (f"{stem}[{own}]" if own else stem for own in tags)
        return next(name for name in names if squeezed(name) not in taken)

    def own_name(self, name: str) -> str:
        """Return a name as it is, unless another HDU has it."""
        is_taken = squeezed(name) in {squeezed(own) for own, _ in self._names_in_use()}
        return self.free_name(without_tag(name)) if is_taken else name

    def free_version(self, name: str, reserved: Iterable[float] = ()) -> int:
        taken = {*reserved, *(n for own, n in self._names_in_use() if squeezed(own) == name)}
        return next(n for n in itertools.count(1) if n not in taken)

    def add_hdu(self, hdu: AnyHDU) -> None:
        self._added.append((hdu.header, Held(hdu.data)))

    def add_loader(self, header: fits.Header, load: Loader) -> None:
        self._added.append((header, load))

    def add_image(self, name: str, image: Image, cards: Sequence[fits.Card] = ()) -> None:
        own = [fits.Card("EXTNAME", name), fits.Card("SOLARNET", -1), fits.Card("OBS_HDU", 0)]
        header = header_of([fits.Card("XTENSION", "IMAGE"), *_structure(image), *own, *cards])
        self.add_loader(header, _loader(image))

    def _header(self, structure: Sequence[fits.Card]) -> fits.Header:
        # A keyword that is set here has SOLARNET's meaning, whatever it had before.
        foreign = excepted(self.keywords)
        if any(self._changes.get(name) for name in foreign):
            self.set("SOLNETEX", ", ".join(n for n in foreign if not self._changes.get(n)))
        keywords, waiting, cards = self.keywords, dict(self._changes), list(structure)
        own = [(card_name(card), card) for card in keywords.header.cards]
        present = {name for name, _ in own}
        own += [
            (key, card) for key in keywords if key not in present for card in keywords.cards(key)
        ]
        for name, card in own:
            cards += waiting.pop(name, []) if name in self._changes else [card]
        return header_of(cards + [card for group in waiting.values() for card in group])

    def _own_record(self) -> Record:
        content, load = self.content, self.content.extension.load
        if self._image is None:
            if isinstance(load, OnDisk | Deferred) and content.image_extension is content.extension:
                return self._header([]), load
            self._image = self.realised(_Unchanged(content))[0]  # a copy, so edits are not shared
        self.remove(_STORAGE)
        structure = [fits.Card("SIMPLE", True), *_structure(self._image)]
        return self._header(structure), _loader(self._image)

    def finish(self) -> ObservationContent:
        content, source = self.content, self.content.source
        records = [self._own_record(), *((h.header, h.load) for h in self._carried), *self._added]
        label = source.label.removesuffix(" (changed)") + " (changed)"
        original = (content.original or content.extension) if self.keeps_pixels else None
        extension = Source(records, label, source.path).extensions[0]
        extension.source.other_paths = source.other_paths
        derived = ObservationContent(
            extension, content.instrument, content.chunks, original, is_derived=True
        )
        derived.origin = content.origin
        return derived
