"""A binary-table column's keywords, as an image would have them (SOLARNET Appendix IV)."""

import re

from astropy.io import fits

from ._extension import Extension
from ._keywords import card_value, new_card

# The binary-table form of each WCS keyword, and its image form. In the first, {n} is the column
# and {a} the letter of an alternate WCS.
_FORMS = {
    r"(\d)CTYP?{n}{a}": r"CTYPE\1",
    r"(\d)CUNI?{n}{a}": r"CUNIT\1",
    r"(\d)CRVL?{n}{a}": r"CRVAL\1",
    r"(\d)CD(?:LT|E){n}{a}": r"CDELT\1",
    r"(\d)CRPX?{n}{a}": r"CRPIX\1",
    r"(\d)CROT{n}{a}": r"CROTA\1",
    r"(\d)CNAM?{n}{a}": r"CNAME\1",
    r"(\d)CRDE?{n}{a}": r"CRDER\1",
    r"(\d)CSYE?{n}{a}": r"CSYER\1",
    r"(\d)(\d)(PC|CD){n}{a}": r"\3\1_\2",
    r"(\d)P?([VS]){n}_(\d+){a}": r"P\2\1_\3",
    r"(\d)C([PQW])D{n}{a}": r"C\2DIS\1",
    r"(\d)C([PQW])E{n}{a}": r"C\2ERR\1",
    r"(\d)D([PQW]){n}{a}": r"D\2\1",
    r"WCSN{n}{a}": "WCSNAME",
    r"WCAX{n}{a}": "WCSAXES",
    r"(LON|LAT)P{n}{a}": r"\1POLE",
    r"EQUI{n}{a}": "EQUINOX",
    r"RADE{n}{a}": "RADESYS",
    r"RFRQ{n}{a}": "RESTFRQ",
    r"RWAV{n}{a}": "RESTWAV",
    r"SPEC{n}{a}": "SPECSYS",
    r"VSYS{n}{a}": "VELOSYS",
    r"DAVG{n}{a}": "DATE-AVG",
    r"DOBS{n}{a}": "DATE-OBS",
    r"MJDA{n}{a}": "MJD-AVG",
    r"MJDOB{n}{a}": "MJD-OBS",
    r"OBSG([XYZ]){n}{a}": r"OBSGEO-\1",
}
_ANY_FORM = re.compile("|".join(form.format(n=r"\d+", a="[A-Z]?") for form in _FORMS))


def is_column_wcs(key: str) -> bool:
    return bool(_ANY_FORM.fullmatch(key))


def wcs_of_column(table: Extension, number: int) -> fits.Header:
    """Return the WCS keywords of the array in one column, under their names for an image."""
    keywords, header = table.keywords, fits.Header([("NAXIS", 0)])
    own = [key for key in keywords if str(number) in key and is_column_wcs(key) and key in keywords]
    for key in own:
        for form, image in _FORMS.items():
            if match := re.fullmatch(form.format(n=number, a="(?P<a>[A-Z]?)"), key):
                name = match.expand(image) + match["a"]
                for card in keywords.cards(key):  # records come several to a keyword
                    header.append(new_card(name, card_value(card)), useblanks=False, end=True)
    for name in list(header):
        match = re.fullmatch(r"(PS\d)_1([A-Z]?)", name)
        if match and f"{match[1]}_0{match[2]}" not in header:  # by default the table itself
            header[f"{match[1]}_0{match[2]}"] = table.name
    return header
