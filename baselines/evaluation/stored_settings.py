"""Tuned settings that need no new search: those shipped with d2denv, and those of earlier runs."""

import contextlib
import functools
import hashlib
import json
import os
from pathlib import Path
from typing import Any

from d2denv import __version__
from d2denv.model import seeds
from d2denv.support.files import write_json

from .fingerprints import fingerprint, scenario_fingerprints
from .job import Job
from .methods import Method, Options
from .tasks import is_built_in
from .versions import code_digest, versions

FORMAT_VERSION = 1
SHIPPED = Path(__file__).with_name("default_settings.json")
"""The settings for each task's default scenario. tools/tune_defaults.py writes them."""


def cache_folder() -> Path | None:
    """Return where settings are kept between runs, or None if D2DENV_TUNING_CACHE is empty."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = os.environ.get("D2DENV_TUNING_CACHE", Path(user_cache, "d2denv", "tuning"))
    return Path(folder) if folder else None


class StoredSettings:
    """The settings that tuning has found for a job's task, scenario, episodes and channels."""

    def __init__(self, job: Job) -> None:
        self._job = job
        # The scenario and the seeds do not determine stored problems.
        self.folder = cache_folder() if job.data_slice is None else None

    def find(self, method: Method) -> Options | None:
        """Return the method's stored settings, or None if there are none."""
        return self._shipped(method) or self._kept(method)

    def keep(self, method: Method, settings: Options) -> None:
        """Store the result of tuning. If that fails, the next run tunes again."""
        if self.folder is not None:
            header = {"format_version": FORMAT_VERSION, "d2denv_version": __version__}
            with contextlib.suppress(OSError, TypeError, ValueError):  # JSON may refuse a value
                write_json(self._path(self.folder, method), header | {"settings": settings})

    def _shipped(self, method: Method) -> Options | None:
        job = self._job
        task = _shipped_tasks().get(job.task.env_id)
        if task is None or not is_built_in(job.task) or job.data_slice is not None:
            return None
        usual = job.task.scenario_type(), seeds.tuning_seeds(task["tuning_episodes"]), 1
        if (job.scenario, job.seeds, job.channels) != usual:
            return None
        settings: Options | None = task["rows"].get(method.name, {}).get("settings")
        return settings

    def _kept(self, method: Method) -> Options | None:
        if self.folder is None:
            return None
        try:
            settings = json.loads(self._path(self.folder, method).read_bytes())["settings"]
            if not (space := method.search_space):
                return method.grid[method.grid.index(settings)]
            return {name: values[values.index(settings[name])] for name, values in space.items()}
        except (OSError, ValueError, KeyError, TypeError):  # never searched, or damaged
            return None

    def _path(self, folder: Path, method: Method) -> Path:
        """The file is named after all that the result of tuning depends on."""
        job = self._job
        episodes = job.task.env_id, job.scenario.record(), list(job.seeds), job.channels
        trials = method.name, method.options, method.grid, method.search_space
        key = json.dumps([episodes, trials, self._code], sort_keys=True, default=repr)
        return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"

    @functools.cached_property
    def _code(self) -> list[object]:
        """A user's function may change between two runs, while its name stays the same."""
        task = self._job.task
        own_task = None if is_built_in(task) else fingerprint(task)
        return [code_digest(), versions(), scenario_fingerprints(self._job.scenario), own_task]


@functools.cache
def _shipped_tasks() -> Any:
    return json.loads(SHIPPED.read_bytes())["tasks"]
