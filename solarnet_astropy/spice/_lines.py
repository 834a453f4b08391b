"""The lines that SPICE sees, as its IDL quicklook software lists them."""

_TOLERANCE = 0.04  # nm: about four pixels, which covers the drift of the wavelength scale

# Vacuum wavelengths in nm. They are too coarse to serve as rest wavelengths.
LINES = {
    70.03: "Ar VII + S III", 70.28: "O III", 70.38: "O III", 70.60: "Mg IX", 71.85: "O II",
    74.84: "S IV", 75.02: "S IV", 75.87: "O V", 76.03: "O V", 76.20: "O V", 76.51: "N IV",
    77.04: "Ne VIII", 77.23: "Mg VIII", 77.45: "O V", 77.61: "N II + S X", 78.03: "Ne VIII",
    78.23: "Mg VIII", 78.65: "S V", 78.77: "O IV", 97.25: "H Ly gamma", 97.70: "C III",
    98.87: "O I + Na VI", 98.98: "N III", 99.16: "N III", 99.74: "Si III", 99.94: "Fe III + O I",
    101.03: "Ne VI", 102.57: "H Ly beta", 102.74: "O I", 103.19: "O VI", 103.60: "C II",
    103.70: "C II", 103.76: "O VI", 103.92: "O I", 104.09: "O I",
}  # fmt: skip


def line_name(nanometres: float) -> str:
    """Return the name of the nearest listed line, or nothing if none is near."""
    nearest = min(LINES, key=lambda listed: abs(listed - nanometres))
    return f"{LINES[nearest]} {nearest:.2f}" if abs(nearest - nanometres) <= _TOLERANCE else ""
