"""What the native batches share: Gymnasium's vector API, with its three autoreset modes."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from ..model.registration import PlainSpec
from ..support import checks
from ..support.arrays import Bools, Floats, Ints
from .episodes import Episodes, Options, Seeds
from .spaces import Info, Observation

_MODES = {mode.name.lower(): mode for mode in AutoresetMode}


class BatchEnv(PlainSpec, VectorEnv[Observation, ArrayLike, Any], ABC):
    """A batch with one row per environment. Subclasses start, step and observe rows."""

    _view_type: ClassVar[type]
    """Called with `_batch` and a row, it gives the attributes of one environment."""
    _batch: object
    _episodes: Episodes

    def __init__(
        self, num_envs: int, autoreset_mode: str | AutoresetMode, render_mode: None
    ) -> None:
        checks.one_of("render_mode", render_mode, [None])
        self.num_envs = checks.whole_number("num_envs", num_envs, 1)
        self.metadata = {"autoreset_mode": parse_mode(autoreset_mode), "render_modes": []}

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When an environment whose episode has ended is reset."""
        mode: AutoresetMode = self.metadata["autoreset_mode"]
        return mode

    def reset(self, *, seed: Seeds = None, options: Options = None) -> tuple[Observation, Info]:
        """Start new episodes.

        Args:
            seed: Environment i gets `seed + i`, or `seed[i]` from a list.
            options: One dict for all environments, or a list with one dict for each. With
                `options["reset_mask"]`, (num_envs,) bools, only those environments are reset.

        Returns:
            The observations and the `info`, each with one row per environment.

        Raises:
            ValueError: A seed or an option is not valid.
        """
        rows = self._start(seed, options)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        return self._observe(), self._info_of(rows, self._first_info(rows))

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats, Bools, Bools, Info]:
        """Play one phase in each environment.

        Args:
            actions: One row for each environment.

        Returns:
            The observations, the rewards, `terminated`, `truncated` and `info`, each with one row
            per environment.

        Raises:
            ValueError: The actions are not in the action space.
            gymnasium.error.ResetNeeded: An environment has no running episode, and no autoreset.
        """
        episodes = self._episodes
        mode = self.autoreset_mode
        (waiting,) = episodes.ended.nonzero()
        (playing,) = (~episodes.ended).nonzero()
        if not episodes.has_started or (len(waiting) and mode is AutoresetMode.DISABLED):
            which = f"environments {waiting.tolist()} have" if episodes.has_started else "there is"
            raise gym.error.ResetNeeded(f"{which} no phase to play: call reset() first")
        checked = self._checked(actions)
        rewards = np.zeros(self.num_envs)
        info: Info = {}
        if len(playing):
            rewards[playing], entries = self._play(checked, playing)
            info = self._info_of(playing, entries)
        terminated, truncated = self._finish(playing)
        if mode is AutoresetMode.SAME_STEP:
            (waiting,) = episodes.ended.nonzero()
            info = self._with_final(info, waiting) if len(waiting) else info
        if len(waiting):
            self._start_again(waiting)
            self._info_of(waiting, self._first_info(waiting), into=info)
        return self._observe(), rewards, terminated, truncated, info

    def call(self, name: str, *arguments: object, **keywords: object) -> tuple[Any, ...]:
        """Call a method of every environment, or read an attribute.

        Args:
            name: The method or attribute, such as "preview" or "problem".
            *arguments: Passed to the method.
            **keywords: Passed to the method.

        Returns:
            One result for each environment.

        Raises:
            AttributeError: The environments have no such name.
        """
        found = (self.attribute_of(row, name) for row in range(self.num_envs))
        return tuple(one(*arguments, **keywords) if callable(one) else one for one in found)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of every environment.

        Args:
            name: The attribute, such as "problem", "network" or "scenario".

        Returns:
            One value for each environment.
        """
        return self.call(name)

    def attribute_of(self, row: int, name: str) -> object:
        """Look up an attribute or a method of one environment.

        Args:
            row: The index of the environment.
            name: The attribute or method.

        Returns:
            The attribute's value, or the method.

        Raises:
            AttributeError: The environments have no such name.
        """
        if name in ("observation_space", "action_space"):
            return getattr(self, f"single_{name}")
        if name in ("render_mode", "metadata", "spec"):
            return getattr(self, name)
        known = [one for one in dir(self._view_type) if not one.startswith("_")]
        if name not in known:
            raise AttributeError(
                f"a batch's environments have no {name!r}, only {', '.join(known)}"
            )
        return getattr(self._view_type(self._batch, row), name)

    def set_attr(self, name: str, values: object) -> None:
        """Refuse to set an attribute. For other settings, make a new batch.

        Args:
            name: The attribute.
            values: Its new values.

        Raises:
            AttributeError: Always.
        """
        raise AttributeError(f"no attribute of this batch's environments can be set, not {name!r}")

    @abstractmethod
    def _start(self, seed: Seeds, options: Options) -> Ints:
        """Start episodes as `reset` is asked to, and return their rows."""

    @abstractmethod
    def _start_again(self, rows: Ints) -> None: ...

    @abstractmethod
    def _checked(self, actions: ArrayLike) -> Any: ...

    @abstractmethod
    def _play(self, actions: Any, rows: Ints) -> tuple[Floats, Info]:
        """Step `rows`, and return their rewards and info entries. `actions` covers all rows."""

    @abstractmethod
    def _finish(self, rows: Ints) -> tuple[Bools, Bools]:
        """Mark the episodes of `rows` that ended. Return `terminated` and `truncated` for all."""

    @abstractmethod
    def _observe(self) -> Observation: ...

    @abstractmethod
    def _last_observations(self) -> list[Observation]:
        """Each environment's observation, before the ended episodes are reset."""

    def _first_info(self, rows: Ints) -> Info:
        return {}

    def _set_spaces(self, observations: gym.Space[object], actions: gym.Space[object]) -> None:
        self.single_observation_space = observations
        self.single_action_space = actions
        self.observation_space = batch_space(observations, self.num_envs)
        self.action_space = batch_space(actions, self.num_envs)

    def _with_final(self, info: Info, ended: Ints) -> Info:
        """`info`, with the entries of the `ended` rows moved to `final_info`."""
        final_obs = np.fromiter(self._last_observations(), object, self.num_envs)
        final_info = info
        rest: Info = {}
        if len(ended) < self.num_envs:
            (running,) = (~self._episodes.ended).nonzero()
            final_obs[running] = None
            entries = [(name, values) for name, values in info.items() if name[0] != "_"]
            final_info = self._info_of(ended, {name: values[ended] for name, values in entries})
            rest = self._info_of(running, {name: values[running] for name, values in entries})
        masks = {name: self._episodes.ended.copy() for name in ("_final_obs", "_final_info")}
        return {"final_obs": final_obs, "final_info": final_info} | masks | rest

    def _info_of(self, rows: Ints, entries: Info, into: Info | None = None) -> Info:
        """Lay entries out as Gymnasium does: each has all rows, and `_name` marks those filled."""
        info = {} if into is None else into
        all_filled = np.ones(self.num_envs, np.bool_)
        for name, values in entries.items():
            if len(rows) == self.num_envs:
                info[name] = values
                info[f"_{name}"] = all_filled.copy()
                continue
            if name not in info:
                info[name] = np.zeros((self.num_envs, *values.shape[1:]), values.dtype)
                info[f"_{name}"] = np.zeros(self.num_envs, np.bool_)
            info[name][rows] = values
            info[f"_{name}"][rows] = True
        return info


def parse_mode(given: object) -> AutoresetMode:
    """The `AutoresetMode` that is given as such, or by its name. Raises `ValueError` otherwise."""
    modes = [mode for name, mode in _MODES.items() if given in (name, mode, mode.value)]
    if not modes:
        raise checks.bad_value("autoreset_mode", given, "one of " + ", ".join(map(repr, _MODES)))
    release = tuple(map(int, gym.__version__.split(".")[:2]))
    if modes[0] is AutoresetMode.SAME_STEP and release < (1, 4):
        warnings.warn(
            f"under same-step autoreset, the vector RecordEpisodeStatistics of Gymnasium "
            f"{gym.__version__} drops each episode's first reward, and so logs returns of 0 for "
            "one-step episodes. If you use that wrapper, upgrade to Gymnasium 1.4.",
            SameStepStatisticsWarning,
            stacklevel=4,
        )
    return modes[0]


class SameStepStatisticsWarning(UserWarning):
    """Gymnasium before 1.4 logs wrong returns under same-step autoreset."""
