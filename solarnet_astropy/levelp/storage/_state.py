"""The current state of a result: its HDUs, with whatever a user has assigned or edited."""

from collections.abc import Sequence

import numpy as np

from ..._reporting import quiet
from ...hdu._extension import Source
from ...hdu._names import NamedSequence
from ...observation._observation import Observation, content_of
from ...wcs._solarnet_wcs import SolarnetWCS, is_edited
from ..components._component import ByCurrentName, Component, component_from, component_spec
from ..components._specs import ComponentSpec, Tie
from ..components._ties import all_links, link_if_any, name_or_position
from ._parent import has_its_tables
from ._revision import with_components, with_parent, with_wcs
from ._stored_result import StoredResult
from ._wcs import result_wcs


def _has_same_coordinates(one: StoredResult, other: StoredResult) -> bool:
    pixels = np.indices(one.shape)[::-1]
    with quiet():  # missing tables are reported when the coordinates are used
        ours, theirs = (
            result_wcs(result.extension, result.parent, result.grid).pixel_to_world_values(*pixels)
            for result in (one, other)
        )
    return np.allclose(ours, theirs, rtol=1e-12, atol=1e-9, equal_nan=True)


class ResultState:
    """Holds the objects that a user can change, and gives the HDUs that they now amount to.

    Everything that uses a result must start from `current`, so that maps, files and pickles agree.
    """

    def __init__(self, source: Source) -> None:
        self.stored = StoredResult(source)  # without the user's changes
        self.wcs: SolarnetWCS | None = None  # if one was assigned
        self.parent: Observation | None = None  # if one was assigned
        self._components: ByCurrentName[Component] | None = None
        self._as_read: Sequence[ComponentSpec] = ()
        self._last_seen: Sequence[ComponentSpec] = ()

    def components(self) -> NamedSequence[Component]:
        """Return the components that the user may edit: the same objects each time."""
        if self._components is not None and self._as_read is not self.stored.specs():
            # A type has been registered, which gives its parameters other roles and units.
            self.stored, self._components = self.with_edited_components(), None
        if self._components is None:
            self._as_read = self._last_seen = self.stored.specs()
            made = list(map(component_from, self._as_read))
            self._components = ByCurrentName(made, self.stored.extension.where, "component")
        self._update_ties(self._components)
        return self._components

    def _update_ties(self, components: Sequence[Component]) -> None:
        """Keep each tie on its parameter when the user renames that parameter or its component."""
        before, now = self._last_seen, tuple(map(component_spec, components))
        for n, m, field, link in all_links(before) if now != before else ():
            tie = getattr(before[n].parameters[m], field)
            is_kept = getattr(components[n].parameters[m], field) is tie
            if is_kept and link_if_any(tie, now, n, m) != link:
                component = name_or_position([c.name for c in now], link.component)
                names = [p.name for p in now[link.component].parameters]
                tie = Tie(component, name_or_position(names, link.parameter), tie.scale, tie.offset)
                setattr(components[n].parameters[m], field, tie)
        self._last_seen = tuple(map(component_spec, components))

    def with_edited_components(self) -> StoredResult:
        """Return the result with the edits of its components alone, which is quick."""
        if self._components is not None:
            self._update_ties(self._components)
        is_as_read = self._last_seen == self._as_read
        return self.stored if is_as_read else with_components(self.stored, self._last_seen)

    def edited_parent(self) -> Observation | None:
        """Return the parent if it was assigned or edited in place, and otherwise `None`."""
        own = vars(self.stored).get("observation")  # it is there once someone has asked for it
        if self.parent is not None and self.parent is not own:
            return self.parent
        return own if own is not None and content_of(own).is_derived else None

    def _edited_wcs(self) -> SolarnetWCS | None:
        own = vars(self.stored).get("wcs")
        if self.wcs is not None and self.wcs is not own:
            return self.wcs
        return own if own is not None and is_edited(own) else None

    def current(self) -> StoredResult:
        """Return the result as its user sees it. With no edits, that is ``stored`` itself."""
        result = before = self.with_edited_components()
        wcs = self._edited_wcs()
        if (parent := self.edited_parent()) is not None:
            result = with_parent(before, parent)
            # Other data must not move the fitted points, if their coordinates were fully known.
            known = before.parent.with_tables
            if wcs is None and known and has_its_tables(known):
                wcs = None if _has_same_coordinates(self.stored, result) else self.stored.wcs
        if wcs is not None:
            result = with_wcs(result, wcs)
        if parent is not None:
            result.observation = parent  # so its file need not be read again
        return result
