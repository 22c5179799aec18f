"""What the native batches share: Gymnasium's vector API, with its three autoreset modes."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from ..model.seeds import EpisodeKeys
from ..support import checks
from ..support.arrays import Bools, Floats, Ints
from .base_env import BaseEnv, CheckedSpec
from .spaces import Info, Observation, observations_by_row

Seeds = int | Sequence[int | None] | None
RowOptions = dict[str, Any] | None
Options = RowOptions | Sequence[RowOptions]

_MODES = {mode.name.lower(): mode for mode in AutoresetMode}


class BatchEnv(VectorEnv[Observation, ArrayLike, Any], ABC):
    """A batch with one row per environment. Subclasses start, step and observe rows."""

    spec = CheckedSpec()
    _single_type: ClassVar[type[BaseEnv]]
    """The class of one environment, whose attributes `call` and `get_attr` offer."""

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        num_threads: int = 1,
        render_mode: None = None,
        *,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        **keywords: object,
    ) -> None:
        checks.one_of("render_mode", render_mode, [None])
        self.num_envs = checks.whole_number("num_envs", num_envs, 1)
        self.metadata = {"autoreset_mode": parse_mode(autoreset_mode), "render_modes": []}
        self._max_episode_steps = None
        if max_episode_steps not in (None, -1):  # -1 is Gymnasium's way to say none
            self._max_episode_steps = checks.whole_number("max_episode_steps", max_episode_steps, 1)
        self._batch = self._make_batch(num_threads, keywords)
        self.single_observation_space = self._batch.observation_space()
        self.single_action_space = self._batch.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._keys = EpisodeKeys(self.num_envs)
        self._ended = np.zeros(self.num_envs, np.bool_)
        self._has_started = False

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
        rows, row_options = self._rows_and_options(options)
        self._start(rows, seed, row_options)
        self._has_started = True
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
        mode = self.autoreset_mode
        (waiting,) = self._ended.nonzero()
        (playing,) = (~self._ended).nonzero()
        if not self._has_started or (len(waiting) and mode is AutoresetMode.DISABLED):
            which = f"environments {waiting.tolist()} have" if self._has_started else "there is"
            raise gym.error.ResetNeeded(f"{which} no phase to play: call reset() first")
        checked = self._checked(actions)
        rewards = np.zeros(self.num_envs)
        info: Info = {}
        if len(playing):
            rewards[playing], entries = self._play(checked, playing)
            info = self._info_of(playing, entries)
        terminated, truncated = self._finish(playing)
        self._ended = terminated | truncated
        if mode is AutoresetMode.SAME_STEP:
            (waiting,) = self._ended.nonzero()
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
        # What `BaseEnv` has, such as `step` and `render`, cannot be done to a row by itself.
        known = sorted(one for one in {*dir(self._single_type)} - {*dir(BaseEnv)} if one[0] != "_")
        if name not in known:
            raise AttributeError(
                f"a batch's environments have no {name!r}, only {', '.join(known)}"
            )
        return getattr(self._single_type.of_row(self._batch, row), name)

    def set_attr(self, name: str, values: object) -> None:
        """Refuse to set an attribute. For other keywords, make a new batch.

        Args:
            name: The attribute.
            values: Its new values.

        Raises:
            AttributeError: Always.
        """
        raise AttributeError(f"no attribute of this batch's environments can be set, not {name!r}")

    @abstractmethod
    def _make_batch(self, num_threads: int, keywords: dict[str, object]) -> Any:
        """Return the simulator, which also gives the spaces of one environment."""

    @abstractmethod
    def _start(self, rows: Ints, seed: Seeds, options: Sequence[RowOptions]) -> None:
        """Check the options, and only then seed `rows` and start their episodes."""

    @abstractmethod
    def _start_again(self, rows: Ints) -> None:
        """Start the next episode of each of `rows`, as autoreset does."""

    @abstractmethod
    def _checked(self, actions: ArrayLike) -> Any: ...

    @abstractmethod
    def _play(self, actions: Any, rows: Ints) -> tuple[Floats, Info]:
        """Step `rows`, and return their rewards and info entries. `actions` covers all rows."""

    @abstractmethod
    def _finish(self, rows: Ints) -> tuple[Bools, Bools]:
        """Advance `rows` after a step. Return `terminated` and `truncated` for every row."""

    @abstractmethod
    def _observe(self) -> Observation: ...

    def _last_observations(self) -> list[Observation]:
        """Each environment's observation, before the ended episodes are reset."""
        return observations_by_row(self._observe())

    def _first_info(self, rows: Ints) -> Info:
        return {}

    def _rows_and_options(self, options: Options) -> tuple[Ints, Sequence[RowOptions]]:
        """The rows that `reset` starts, and the options of every row."""
        size = self.num_envs
        rows = np.arange(size, dtype=np.int64)
        if isinstance(options, dict) and "reset_mask" in options:
            options = dict(options)
            rows = np.flatnonzero(checks.bits("reset_mask", options.pop("reset_mask"), rows.shape))
            if len(rows) < size and not self._has_started:
                raise gym.error.ResetNeeded("the first reset() must start every environment")
        is_list = isinstance(options, list | tuple)
        row_options = cast(Sequence[RowOptions], options if is_list else [options] * size)
        if len(row_options) != size:
            raise checks.bad_value("options", options, f"one dict, or {size} of them")
        return rows, row_options

    def _seed(self, seed: Seeds, rows: Ints) -> list[int | None]:
        """Seed `rows` as `reset` is asked to, and return the seed of each."""
        seeds = _seed_of_each(seed, self.num_envs)
        by_row = {row: seeds[row] for row in rows.tolist()}
        self._keys.seed(by_row)
        return list(by_row.values())

    def _take_keys(self, rows: Ints) -> Ints:
        """Mark `rows` as running, and return the keys of their new episodes."""
        self._ended[rows] = False
        return self._keys.take(rows)

    def _with_final(self, info: Info, ended: Ints) -> Info:
        """`info`, with the entries of the `ended` rows moved to `final_info`."""
        final_obs = np.fromiter(self._last_observations(), object, self.num_envs)
        final_info = info
        rest: Info = {}
        if len(ended) < self.num_envs:
            (running,) = (~self._ended).nonzero()
            final_obs[running] = None
            entries = [(name, values) for name, values in info.items() if name[0] != "_"]
            final_info = self._info_of(ended, {name: values[ended] for name, values in entries})
            rest = self._info_of(running, {name: values[running] for name, values in entries})
        masks = {name: self._ended.copy() for name in ("_final_obs", "_final_info")}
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


def _seed_of_each(seed: Seeds, size: int) -> Sequence[int | None]:
    if seed is None:
        return [None] * size
    if isinstance(seed, Sequence | np.ndarray):
        if len(seed) != size:
            raise checks.bad_value("seed", seed, f"one seed, or {size} of them")
        return [None if one is None else checks.whole_number("seed", one, 0) for one in seed]
    first = checks.whole_number("seed", seed, 0)
    return range(first, first + size)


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
            stacklevel=3,
        )
    return modes[0]


class SameStepStatisticsWarning(UserWarning):
    """Gymnasium before 1.4 logs wrong returns under same-step autoreset."""
