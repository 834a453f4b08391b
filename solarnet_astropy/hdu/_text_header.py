"""Headers that were saved as text."""

import codecs
import re

from astropy.io import fits

from .._reporting import printable, quiet, warn
from ..exceptions import SolarnetError

_CARD = re.compile(r"(?:[A-Za-z0-9_-]{1,8}\s*=|HIERARCH |CONTINUE )")
_LOOSE_EQUALS = re.compile(r"\s*([A-Za-z0-9_-]{1,8})\s*=\s*(.*)")
# A number, or a string that is not closed, with nothing after it.
_OPEN_VALUE = re.compile(r"[^=]{1,9}=\s*(?:[-+.\dEeDd]*|'(?:[^']|'')*)")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    return content.decode(encoding or "utf-8", errors="replace")


def _card_image(line: str) -> str:
    line = line.replace("\t", " ").replace("\xa0", " ").strip("\x1a\0")
    line = "".join(c if " " <= c <= "~" else "?" for c in line).rstrip()
    loose = _LOOSE_EQUALS.fullmatch(line)
    if loose and loose[1].upper() not in ("COMMENT", "HISTORY", "HIERARCH", "CONTINUE"):
        line = f"{loose[1].upper():<8}= {loose[2]}"
    elif line.lstrip().startswith(("CONTINUE", "HIERARCH")):
        line = line.lstrip()
    else:
        line = f"COMMENT {line.removeprefix('COMMENT').strip()}"
    return line[:80].ljust(80) if len(line) <= 80 else _shortened(line)


def _shortened(line: str) -> str:
    """Fit a long line into cards. A cut comment is harmless; a cut string is not."""
    text = re.match(r"(.{8})= '((?:[^']|'')*)'", line)
    if text and text.end() > 80:
        return str(fits.Card(text[1].strip(), text[2].replace("''", "'")).image)
    return line[:80]


def parse_text_header(content: bytes | str, where: str) -> fits.Header:
    """Read a header from text with any line ends, or none, and cards of any length."""
    text = content if isinstance(content, str) else _decode(content)
    lines = re.split(r"\r\n|\r|\n", text.lstrip("\ufeff").rstrip())
    if len(lines) == 1:
        lines = [lines[0][start : start + 80] for start in range(0, len(lines[0]), 80)]
    lines = [line for line in lines if line.strip()]
    end = next((n for n, line in enumerate(lines) if line.strip() == "END"), len(lines))
    if sum(bool(_CARD.match(line.lstrip())) for line in lines[:end]) < 2:
        raise SolarnetError(f"{where}: not a FITS file, nor a header saved as text")
    last = lines[-1]
    is_whole = end < len(lines) or text.endswith(("\n", "\r", " ")) or len(last) >= 80
    if isinstance(content, bytes) and not is_whole and _OPEN_VALUE.fullmatch(last):
        warn(f"{where}: the text stops at {printable(last)!r}, with no END; it may be cut short")
    with quiet():
        return fits.Header.fromstring("".join(map(_card_image, lines[:end])))
