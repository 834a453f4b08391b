"""What a file holds, in brief. No image data are read for it."""

import html
import itertools
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from .._instruments import content_in
from .._reporting import printable, quiet
from ..exceptions import SolarnetError
from ..hdu import Extension, Keywords, date_string
from ..levelp.storage import modernized, parameter_counts
from ..observation.content import ObservationContent
from ..transforms import largest_corrections, table_of
from ._file_contents import FileContents


def _coordinates(observation: ObservationContent, problems: list[str]) -> dict[str, Any]:
    plan = observation.plan
    found: dict[str, Any] = {}
    problems += plan.description.caveats
    axes, keywords = plan.description.axes, observation.keywords
    ends = [(0, n - 1) for n in plan.lengths] if plan.lengths else [(n,) for n in plan.middle()]
    corners = plan.forward(
        *np.array(list(itertools.islice(itertools.product(*ends), 1024)), float).T
    )
    centre = plan.forward(*plan.middle())
    for place, axis in enumerate(axes):
        if axis.kind == "spectral" and axis.unit.is_equivalent(u.m):
            limits = [corners[place].min(), corners[place].max()]
            found["wavelength_nm"] = [float(axis.unit.to(u.nm, end)) for end in limits]
    if plan.sky:
        found["pointing_arcsec"] = [float(axes[n].unit.to(u.arcsec, centre[n])) for n in plan.sky]
        found["roll_deg"] = keywords.number("CROTA", None)
    found["distortions"] = [
        {
            "coordinate": axes[distortion.coordinate].ctype,
            "largest": size,
            "unit": str(table_of(distortion).unit),
        }
        for distortion, size in zip(plan.distortions, largest_corrections(plan), strict=True)
    ]
    return found


def describe_observation(observation: ObservationContent) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "name": observation.name,
        "hdu": observation.listed.index,
        "problems": [],
    }

    def contents() -> dict[str, Any]:
        keywords = observation.keywords
        return {
            "shape": keywords.shape and list(keywords.shape),
            "unit": keywords.text("BUNIT"),
            "begins": date_string(keywords, "DATE-BEG") or date_string(keywords, "DATE-OBS"),
            "declared_distortions": {k: keywords.get(k) for k in keywords if k.startswith("CWERR")},
        }

    def parts() -> dict[str, Any]:
        variables, lists = observation.variables, observation.pixel_lists
        summary["problems"] += list(
            dict.fromkeys([*variables.errors.values(), *lists.errors.values()])
        )
        rows = [
            {"name": name, "kind": item.kind, "rows": len(item)} for name, item in lists.items()
        ]
        return {"variable_keywords": list(variables), "pixel_lists": rows}

    # Use a copy: warnings are given only once, and the user's object should still give them.
    observation = ObservationContent(observation.listed, observation.instrument)
    for step in (contents, partial(_coordinates, observation, summary["problems"]), parts):
        try:
            with quiet():
                summary |= step()
        except SolarnetError as error:
            summary["problems"] += [str(error)] * (str(error) not in summary["problems"])
    return summary


def describe_result(extension: Extension) -> dict[str, Any]:
    keywords = Keywords(modernized(extension.header), extension.where)
    summary: dict[str, Any] = {"name": extension.name, "hdu": extension.index, "problems": []}
    try:
        summary["shape"] = keywords.shape and list(keywords.shape)
        numbers = range(1, len(parameter_counts(keywords, None)[0]) + 1)
        summary["components"] = [
            keywords.text(f"CMPNAM{n}", keywords.text(f"CMPTYP{n}")) for n in numbers
        ]
    except SolarnetError as error:
        summary["problems"].append(str(error))
    return summary


def describe_file(contents: FileContents) -> dict[str, Any]:
    """Return the summary that ``info --json`` prints, and that the other forms are made from."""
    return {
        "file": contents.label,
        "observations": [describe_observation(content_in(hdu)) for hdu in contents.observations],
        "results": list(map(describe_result, contents.results)),
        "regions": [hdu.name for hdu in contents.regions],
    }


def facts(item: dict[str, Any]) -> list[tuple[str, str]]:
    """Return an observation's or a result's summary as labelled lines."""
    title = "stored as" if "components" in item else "shape"  # with its parameter axis
    rows = [(title, str(tuple(item["shape"])) if item.get("shape") else "no data")]
    rows += [(key, item[key]) for key in ("unit", "begins") if item.get(key)]
    if "wavelength_nm" in item:
        rows.append(("wavelength", "{:.4f} to {:.4f} nm".format(*item["wavelength_nm"])))
    if "pointing_arcsec" in item:
        roll = "" if item["roll_deg"] is None else f", roll {item['roll_deg']:.2f} deg"
        rows.append(("pointing", "({:.1f}, {:.1f}) arcsec".format(*item["pointing_arcsec"]) + roll))
    if item.get("distortions"):
        sizes = (
            "{largest:.4g} {unit} in {coordinate}".format(**table) for table in item["distortions"]
        )
        rows.append(("distortion", f"up to {', '.join(sizes)}"))
    elif item.get("declared_distortions"):
        declared = ", ".join(
            f"{key} = {value}" for key, value in item["declared_distortions"].items()
        )
        rows.append(("distortion", f"not applied, as there are no tables ({declared})"))
    lists = ["{name} ({rows} rows)".format(**entry) for entry in item.get("pixel_lists", ())]
    named = (
        ("keywords", item.get("variable_keywords")),
        ("lists", lists),
        ("components", item.get("components")),
    )
    rows += [(label, ", ".join(names)) for label, names in named if names]
    rows += [("problem", problem) for problem in item["problems"]]
    return [(label, printable(text)) for label, text in rows]


def _titled(summary: dict[str, Any]) -> list[tuple[str, list[tuple[str, str]]]]:
    kinds = (("observations", ""), ("results", "Level P "))
    items = [
        (f"{kind}{item['name']!r}", facts(item)) for key, kind in kinds for item in summary[key]
    ]
    return items + [(f"REGION {name!r}", []) for name in summary["regions"]]


def as_text(summary: dict[str, Any]) -> str:
    counts = ", ".join(
        f"{len(summary[key])} {key if len(summary[key]) > 1 else key[:-1]}"
        for key in ("observations", "results", "regions")
        if summary[key]
    )
    lines = [f"{summary['file']}: {counts or 'no observations'}"]
    for title, rows in _titled(summary):
        lines += [f"  {title}", *(f"    {label:<11}{text}" for label, text in rows)]
    return "\n".join(lines)


def as_html(summary: dict[str, Any]) -> str:
    items, cell = _titled(summary), '<td style="text-align:left">{}</td>'
    labels = list(dict.fromkeys(label for _, rows in items for label, _ in rows))
    lines = [f"<table><caption>{html.escape(summary['file'])}</caption>"]
    lines.append("<tr>" + "".join(f"<th>{label}</th>" for label in ("name", *labels)) + "</tr>")
    for title, rows in items:
        texts = [
            title,
            *("; ".join(text for own, text in rows if own == label) for label in labels),
        ]
        lines.append("<tr>" + "".join(cell.format(html.escape(text)) for text in texts) + "</tr>")
    return "\n".join([*lines, "</table>"])
