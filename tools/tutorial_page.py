"""Run the tutorial as a notebook, and turn it into Markdown with its outputs."""

import base64
import tempfile
from pathlib import Path

import jupytext  # type: ignore[import-untyped]
from nbclient import NotebookClient
from nbformat import NotebookNode

_CELL_TIMEOUT_S = 900


def tutorial_page(source: Path) -> tuple[str, dict[str, bytes]]:
    """Return the page, and its pictures by their paths. A cell that fails stops the build."""
    notebook = jupytext.read(source)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=_CELL_TIMEOUT_S, kernel_name="python3").execute(cwd=folder)
    pictures: dict[str, bytes] = {}
    parts = [part for cell in notebook.cells for part in _parts_of(cell, pictures)]
    return "\n\n".join(parts), pictures


def _parts_of(cell: NotebookNode, pictures: dict[str, bytes]) -> list[str]:
    if cell.cell_type == "markdown":
        return [cell.source]
    parts = [f"```python\n{cell.source}\n```"]
    if printed := "".join(one.text for one in cell.outputs if one.get("name") == "stdout"):
        parts.append(f'```text title="Output"\n{printed}```')
    for output in cell.outputs:
        if "image/png" in output.get("data", {}):
            path = f"images/tutorial_{len(pictures) + 1}.png"
            pictures[path] = base64.b64decode(output.data["image/png"])
            parts.append(f"![What the code above draws]({path})")
    return parts
