"""Agents that share a label are the training seeds of one method, and get one row together."""

import hashlib
import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

from d2denv.agents import ScoreWarning
from d2denv.agents.loading import find_agent
from d2denv.support.files import natural_order

_BEST_MODEL = "best_model.zip"

Seeds = dict[str, Callable[..., object]]
"""The agents of one label. A key says where its agent came from: a path, a name or an index."""


def seed_locations(location: str) -> list[str]:
    """Return the models in a folder of seeds. Any other name or path is returned alone.

    Such a folder holds either one subfolder for each seed, or one file for each seed.

    Raises:
        ValueError: A subfolder `seed-N` has no model, or it is unclear which files are the seeds.
    """
    folder = Path(location)
    if not folder.is_dir() or _is_run(folder):
        return [location]
    subfolders = sorted(filter(Path.is_dir, folder.glob("[!.]*")), key=natural_order)
    ours = [path for path in subfolders if re.fullmatch(r"seed-\d+", path.name)]
    by_subfolder = {path: [path] if _is_run(path) else _models(path) for path in ours or subfolders}
    files = [] if ours else _models(folder)
    if not any(by_subfolder.values()) and not ours:
        if len(files) > 1 and folder / _BEST_MODEL in files:
            raise ValueError(f"{folder} holds several models of one run; name one of its files")
        return list(map(str, files)) or [location]  # loading an empty folder says what it lacks
    for path, models in by_subfolder.items():
        if len(models) > 1 or files:
            raise ValueError(
                f"it is unclear which models in {folder if files else path} are training seeds; "
                "name each of them, with the same label"
            )
        if not models and ours:  # leaving out a seed that crashed would flatter the others
            raise ValueError(f"{path} holds no model; finish its training, or remove the folder")
        if not models:
            warnings.warn(f"{path} holds no model, and is left out", ScoreWarning, stacklevel=2)
    return [str(model) for models in by_subfolder.values() for model in models]


def distinct_seeds(label: str, agents: Iterable[tuple[str, Callable[..., object]]]) -> Seeds:
    """Keep each model once. A copy would make the variance between the seeds look smaller."""
    seeds: Seeds = {}
    origins: dict[object, str] = {}
    for origin, agent in agents:
        identity = _identity(agent)
        if origin in seeds or identity in origins:
            text = f"{origin} is the same model as {origins.get(identity, origin)}, and counts once"
            warnings.warn(f"{label}: {text}", ScoreWarning, stacklevel=2)
        else:
            seeds[origin] = agent
            origins[identity] = origin
    return seeds


def is_best_of_its_run(agent: object) -> bool:
    """Whether SB3's `EvalCallback` saved this model, which it may do at any step of a run."""
    file = _file_of(agent)
    return file is not None and file.name == _BEST_MODEL


def _is_run(folder: Path) -> bool:
    try:
        find_agent(folder)
    except ValueError:
        return False
    return True


def _models(folder: Path) -> list[Path]:
    files = [*folder.glob("[!.]*.zip"), *folder.glob("[!.]*.safetensors")]
    return sorted(files, key=natural_order)


def _identity(agent: object) -> object:
    """A saved model is known by the content of its file, and any other agent by its address."""
    file = _file_of(agent)
    return hashlib.sha256(file.read_bytes()).digest() if file else id(agent)


def _file_of(agent: object) -> Path | None:
    source, *_ = getattr(agent, "made_from", ()) or (None,)
    return source if isinstance(source, Path) else None
