"""Copy the source to build/installed, laid out as pip installs it: `python tools/as_installed.py`.

mypy, import-linter and mkdocstrings read that copy. They cannot follow pyproject.toml, which
installs the folders `baselines` and `agents` inside the package `d2denv`.
"""

import shutil
from pathlib import Path

ROOT = Path(__file__).parents[1]


def main() -> None:
    """Replace any earlier copy."""
    package = ROOT / "build/installed/d2denv"
    shutil.rmtree(package.parent, ignore_errors=True)
    without_caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "d2denv", package, ignore=without_caches)
    for name in ("agents", "baselines"):
        shutil.copytree(ROOT / name, package / name, ignore=without_caches)


if __name__ == "__main__":
    main()
