"""How names are matched: exactly, then ignoring case and spaces, then ignoring the tag."""

import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Generic, TypeVar, overload

from ..exceptions import SHORTAGES, MissingNameError, OutOfRangeError, SolarnetError

T = TypeVar("T")
M = TypeVar("M", bound="PartsMapping")
_TAG = re.compile(r"\[[^\[\]]*\]\s*$")


def without_tag(name: str) -> str:
    return _TAG.sub("", name).strip()


def squeezed(name: str) -> str:
    """Return a name in upper case and without blanks, for comparing."""
    return "".join(name.split()).upper()


def same_names(wanted: str, names: Sequence[str]) -> list[int]:
    """Return the indices of a name that a file gives. Any [tag] at its end must match too."""
    exact = [n for n, name in enumerate(names) if name.strip() == wanted.strip()]
    return exact or [n for n, name in enumerate(names) if squeezed(name) == squeezed(wanted)]


def matching_names(wanted: str, names: Sequence[str]) -> list[int]:
    """Return the indices of a name that a user typed, with or without its [tag]."""
    return same_names(wanted, names) or [
        n for n, name in enumerate(names) if squeezed(without_tag(name)) == squeezed(wanted)
    ]


def only(found: Sequence[int], wanted: object, labels: Sequence[str], where: str, what: str) -> int:
    """Return the one match, or raise an error that lists the candidates."""
    if len(found) == 1:
        return found[0]
    if found:
        listed = ", ".join(labels[n] for n in found)
        subject = "choose with hdu=, as there is" if wanted is None else f"{wanted!r} matches"
        raise SolarnetError(f"{where}: {subject} more than one {what}: {listed}")
    missing = what if wanted is None else f"{what} {wanted!r}"
    raise MissingNameError(f"{where}: no {missing}; there are: {', '.join(labels) or 'none'}")


class NamedSequence(Sequence[T]):
    """A sequence that is also indexed by its items' names."""

    def __init__(self, items: Sequence[T], names: Sequence[str], where: str, what: str) -> None:
        self._items, self._names = tuple(items), tuple(names)
        self._where, self._what = where, what

    @property
    def names(self) -> tuple[str, ...]:
        """The items' names, in order."""
        return self._names

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)

    def __contains__(self, item: object) -> bool:
        if isinstance(item, str):
            return bool(matching_names(item, self._names))
        return any(item is own for own in self._items)

    @overload
    def __getitem__(self, key: int | str) -> T: ...
    @overload
    def __getitem__(self, key: slice) -> Sequence[T]: ...
    def __getitem__(self, key: int | str | slice) -> T | Sequence[T]:
        if isinstance(key, slice):
            return self._items[key]
        labels = [f"{n} {name!r}" for n, name in enumerate(self._names)]
        if isinstance(key, str):
            found = matching_names(key, self._names)
            return self._items[only(found, key, labels, self._where, self._what)]
        if not -len(self) <= operator.index(key) < len(self):
            listed = ", ".join(labels) or "none"
            raise OutOfRangeError(f"{self._where}: no {self._what} {key}; there are: {listed}")
        return self._items[key]

    def __repr__(self) -> str:
        return f"[{', '.join(map(repr, self._items))}]"


class PartsMapping(Mapping[str, T], Generic[T]):
    """An HDU's variable keywords or pixel lists. A broken one raises only when asked for."""

    _what = "part"

    def __init__(self, where: str) -> None:
        self._where = where
        self._parts: dict[str, T] = {}
        self._errors: dict[str, str] = {}

    def _add(self, name: str, read: Callable[[], T]) -> None:
        try:
            self._parts[name] = read()
        except SHORTAGES:
            raise
        except SolarnetError as error:
            self._errors[name] = str(error)

    @property
    def errors(self) -> dict[str, str]:
        """Why each unreadable entry could not be read. Iteration leaves those out."""
        return dict(self._errors)

    def __getitem__(self, name: str) -> T:
        names = list(dict.fromkeys([*self._parts, *self._errors]))
        found = matching_names(str(name), names)
        name = names[only(found, name, [repr(n) for n in names], self._where, self._what)]
        if name not in self._parts:
            raise SolarnetError(self._errors[name])
        return self._parts[name]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and bool(matching_names(name, list(self._parts)))

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def __repr__(self) -> str:
        broken = f"; unreadable: {list(self._errors)}" if self._errors else ""
        return f"<{type(self).__name__} {list(self._parts)}{broken}>"


def restored(
    kind: type[M], where: str, parts: Mapping[str, object], errors: Mapping[str, str]
) -> M:
    """Make a `PartsMapping` from parts that are at hand, without reading a file."""
    mapping = kind.__new__(kind)
    PartsMapping.__init__(mapping, where)
    mapping._parts, mapping._errors = dict(parts), dict(errors)  # noqa: SLF001
    return mapping
