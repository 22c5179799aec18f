"""Tuned settings that need no new search: those shipped with d2denv, and those of earlier runs."""

import contextlib
import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path

from d2denv import __version__, seeds
from d2denv.scenario import BaseScenario
from d2denv.support.files import write_json

from .fingerprints import scenario_fingerprints
from .methods import Method, Options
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
    """The settings that searches on one scenario and one range of episodes have found."""

    def __init__(self, scenario: BaseScenario, tuning_seeds: Sequence[int]) -> None:
        self._scenario = scenario
        self._seeds = list(tuning_seeds)
        self.folder = cache_folder()
        # A user's function may change between two runs, while its name stays the same.
        self._functions = scenario_fingerprints(scenario) if self.folder else []

    def find(self, method: Method) -> Options | None:
        """Return the method's stored settings, or None if there are none."""
        return self._shipped(method) or self._kept(method)

    def keep(self, method: Method, settings: Options) -> None:
        """Store the result of a search. If the disk refuses, the next run searches again."""
        if self.folder is not None:
            header = {"format_version": FORMAT_VERSION, "d2denv_version": __version__}
            with contextlib.suppress(OSError):
                write_json(self._path(self.folder, method), header | {"settings": settings})

    def _shipped(self, method: Method) -> Options | None:
        task = json.loads(SHIPPED.read_bytes())["tasks"].get(self._scenario.env_id)
        if task is None or self._scenario != type(self._scenario)():
            return None
        if self._seeds != list(seeds.tuning_seeds(task["tuning_episodes"])):
            return None
        settings: Options | None = task["rows"].get(method.name, {}).get("settings")
        return settings

    def _kept(self, method: Method) -> Options | None:
        if self.folder is None:
            return None
        try:
            settings = json.loads(self._path(self.folder, method).read_bytes())["settings"]
            space = method.search_space
            return {name: values[values.index(settings[name])] for name, values in space.items()}
        except (OSError, ValueError, KeyError, TypeError):  # never searched, or damaged
            return None

    def _path(self, folder: Path, method: Method) -> Path:
        """The file is named after all that the result of a search depends on."""
        scenario = self._scenario.env_id, self._scenario.record(), self._functions
        search = method.name, method.grid, method.search_space, self._seeds
        key = json.dumps([scenario, search, code_digest(), versions()], sort_keys=True)
        return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"
