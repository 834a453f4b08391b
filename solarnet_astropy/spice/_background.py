"""Finding the background window of an intensity window."""

from ..hdu._extension import Extension
from ..hdu._keywords import to_number


def background_of(window: Extension) -> Extension:
    keywords = window.keywords
    if keywords.text("IWINTYPE").upper() != "LINE" or "IWINBKG" not in keywords:
        raise keywords.error("IWINBKG", "this is not a line window with a background window")
    wanted, hdus = keywords.text("IWINBKG"), window.source.extensions
    windows = [hdu for hdu in hdus if hdu.keywords.text("IWINTYPE").upper() == "BACKGROUND"]
    # WINNO is the HDU's original number, which holds when windows were left out or moved.
    found = [h for h in windows if h.keywords.number("WINNO", None) == to_number(wanted)]
    found = found or [h for h in windows if h.index == to_number(wanted) or h.name == wanted]
    if not found:
        raise keywords.error(
            "IWINBKG",
            f"HDU {wanted} is missing, or not a background window; subtract the background "
            "before a window is cut, binned or written alone",
        )
    served, own = found[0].keywords.text("IWINLINE"), keywords.number("WINNO", window.index)
    if served and own not in map(to_number, served.split(",")):
        raise found[0].keywords.error(
            "IWINLINE", f"it is the background of windows {served}, and not of {own:g}"
        )
    return found[0]
