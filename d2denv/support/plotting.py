"""The styles and saving of all pictures. They need no screen, and import matplotlib late."""

from pathlib import Path
from typing import TYPE_CHECKING

from .files import atomic_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINE_STYLES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")


def style_of(index: int) -> tuple[str, str]:
    """The colour and marker of series `index`. The first 49 series each get a different pair."""
    shift = index // len(COLOURS)
    return COLOURS[index % len(COLOURS)], MARKERS[(index + shift) % len(MARKERS)]


def new_figure(width_in: float, height_in: float) -> "Figure":
    """An empty figure of this size in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), layout="constrained")


def save_figure(figure: "Figure", path: Path, dpi: int = 150) -> None:
    """Save atomically, in the format of the suffix."""
    import matplotlib

    # Publishers refuse the Type 3 fonts that are matplotlib's default.
    with atomic_file(path) as file, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=dpi)
