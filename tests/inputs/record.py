"""Save how the installed release reads the corpus, as tests/inputs/recorded/COMMIT.json.

Run it with the Python of the release's checkout, which need not be the one that holds this script.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import d2denv

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "support"))

import corpus  # noqa: E402

if __name__ == "__main__":
    commit = subprocess.check_output(
        ["git", "rev-parse", "--short=7", "HEAD"], cwd=Path(d2denv.__file__).parent, text=True
    )
    with tempfile.TemporaryDirectory() as folder:
        text = json.dumps(corpus.readings(Path(folder)), indent=0) + "\n"
    (HERE / "recorded" / f"{commit.strip()}.json").write_text(text, "utf-8")
