"""The picture of a run's validation score over time."""

from pathlib import Path
from typing import TypedDict

from d2denv.support.plotting import COLOURS, new_figure, save_figure

from .trainer import Validation


class CurvePoint(TypedDict):
    """The validation score, `reward`, after so many PPO steps and seconds of training."""

    steps: int
    seconds: float
    reward: float


def draw_curve(path: Path, history: list[CurvePoint], validation: Validation) -> None:
    """Save the learning curve at `path`, with a horizontal line for each baseline."""
    figure = new_figure(7.0, 4.0)
    axes = figure.subplots()
    minutes = [point["seconds"] / 60.0 for point in history]
    rewards = [point["reward"] for point in history]
    axes.plot(minutes, rewards, "o-", color=COLOURS[0], ms=3, label="agent")
    styles = (("black", "-"), (COLOURS[2], "--"), (COLOURS[1], ":"))
    for (name, reward), (colour, line) in zip(validation.references.items(), styles, strict=False):
        axes.axhline(reward, color=colour, linestyle=line, linewidth=1, label=name)
    points_before_ppo = sum(point["steps"] == 0 for point in history)
    if points_before_ppo > 1:
        axes.axvspan(0.0, minutes[points_before_ppo - 1], color="0.92", label="warm start")
    axes.set(xlabel="Training time (min)", ylabel=f"Validation reward ({validation.unit})")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)
