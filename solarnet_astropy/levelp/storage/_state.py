"""The current state of a result: its HDUs, with whatever a user has assigned or edited."""

from collections.abc import Sequence

import numpy as np

from ..._reporting import quiet
from ...hdu import NamedSequence, Source
from ...observation import Observation, content_of
from ...wcs import SolarnetWCS, is_edited
from ..components import ByCurrentName, Component, ComponentSpec, Tie, all_links, component_from
from ..components import component_spec, link_if_any, name_or_position
from ._parent import has_its_tables
from ._revision import with_components, with_parent, with_wcs
from ._stored_result import StoredResult
from ._wcs import result_wcs


def _would_move(before: StoredResult, after: StoredResult) -> bool:
    """Tell whether a new parent changes coordinates, other than by supplying missing tables."""
    if (known := before.parent.wcs_hdu) is None:
        return not any(before.grid.names)  # the data's distortions do not apply to bare pixels
    if not has_its_tables(known):
        return False
    pixels = np.indices(before.shape)[::-1]
    with quiet():  # missing tables are reported when the coordinates are used
        old, new = (result_wcs(r.extension, r.parent, r.grid) for r in (before, after))
    ours, theirs = old.pixel_to_world_values(*pixels), new.pixel_to_world_values(*pixels)
    return not np.allclose(ours, theirs, rtol=1e-12, atol=1e-9, equal_nan=True)


class ResultState:
    """Holds the objects that a user can change, and gives the HDUs that they now amount to.

    Everything that uses a result must start from `current`, so that maps, files and pickles agree.
    """

    def __init__(self, source: Source) -> None:
        self.stored = StoredResult(source)  # without the user's changes
        # What the user has assigned, or has been given and so may have edited in place.
        self._wcs: SolarnetWCS | None = None
        self._parent: Observation | None = None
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

    def parent(self) -> Observation:
        if self._parent is None:
            self._parent = self.stored.observation
        return self._parent

    def set_parent(self, observation: Observation) -> None:
        self._parent, self._wcs = observation, self._edited_wcs()  # it may bring distortions

    def _edited_parent(self) -> Observation | None:
        parent, is_own = self._parent, self._parent is vars(self.stored).get("observation")
        return None if parent is None or (is_own and not content_of(parent).is_derived) else parent

    def wcs(self) -> SolarnetWCS:
        if self._wcs is None:
            self._wcs = (self.stored if self._edited_parent() is None else self.current()).wcs
        return self._wcs

    def set_wcs(self, wcs: SolarnetWCS) -> None:
        self._wcs = wcs

    def _edited_wcs(self) -> SolarnetWCS | None:
        wcs, is_own = self._wcs, self._wcs is vars(self.stored).get("wcs")
        return None if wcs is None or (is_own and not is_edited(wcs)) else wcs

    def current(self) -> StoredResult:
        """Return the result as its user sees it. With no edits, that is ``stored`` itself."""
        result = before = self.with_edited_components()
        wcs = self._edited_wcs()
        if (parent := self._edited_parent()) is not None:
            result = with_parent(before, parent)
            if wcs is None and _would_move(before, result):
                wcs = self.stored.wcs  # other data do not move the points that were fitted
        if wcs is not None:
            result = with_wcs(result, wcs)
        if parent is not None:
            result.observation = parent  # so its file need not be read again
        return result
