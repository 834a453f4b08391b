"""Run mypy on the package and on the main examples, which keep their line numbers."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = ("README.md", "docs/tutorial.rst", "docs/tasks/*.rst")


def code_of(page):
    """Return the lines after the prompts, with blank lines in place of all the others."""
    matches = [re.match(r" *(?:>>>|\.\.\.) (.*)", line) for line in page.read_text().splitlines()]
    return "\n".join(match[1] if match else "" for match in matches)


if __name__ == "__main__":
    folder = ROOT / ".mypy_cache" / "examples"
    folder.mkdir(parents=True, exist_ok=True)
    scripts = []
    for page in (page for pattern in PAGES for page in sorted(ROOT.glob(pattern))):
        scripts.append(folder / f"example_{page.stem}.py")
        scripts[-1].write_text("# mypy: allow-untyped-defs" + code_of(page))
    command = [sys.executable, "-m", "mypy", "solarnet_astropy", *scripts]
    sys.exit(subprocess.run(command, cwd=ROOT, check=False).returncode)
