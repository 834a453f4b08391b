"""What the maps of a result show."""

from ..plotting._maps import Maps, Panel
from ._specs import ComponentSpec
from ._stored import StoredResult


def maps_of(result: StoredResult, component: ComponentSpec) -> Maps:
    """Return what is drawn for one component of a result."""
    wcs, failed = result.wcs, None
    if result.chi2 is not None and result.status() is None:
        failed = result.chi2 == 0  # how the IDL pipeline marks a failure
    panels = [
        Panel(
            name="FWHM" if parameter.description == "FWHM" else parameter.name.capitalize(),
            values=values,
            unit=parameter.unit,
            role=role,
            scale=parameter.scale,
        )
        for parameter, values, role in zip(
            component.parameters, component.stored_values(), component.roles(), strict=True
        )
    ]
    date = result.parent.inherited.text("DATE-BEG")[:19]
    title = f"{component.title}   {date}".strip()
    return Maps(result.name, title, wcs, result.shape, panels, failed)
