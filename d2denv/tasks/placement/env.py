"""`D2DCachePlacement-v0`: each user decides whether to cache the file that it has just received."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from ...core.base_env import BaseEnv, RenderModeOrConfig
from ...core.base_vector_env import BatchEnv, RowOptions, Seeds
from ...core.spaces import Info, Observation
from ...kernels.types import NO_FILE
from ...model.network import Network
from ...model.problem import LinkProblem
from ...model.seeds import next_key
from ...support import checks
from ...support.arrays import Bools, Floats, Ints
from .movement import is_absent
from .scenario import PlacementScenario
from .simulator import PlacementBatch

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_COUNTS = (
    "num_links",
    "links_overflowed",
    "self_hits",
    "requests_served",
    "links_served",
    "links_removed",
)


class D2DCachePlacementEnv(BaseEnv):
    """Decide what each user caches, so that later requests are served without the base station.

    Each user has just received the file that it requested, and may store that file. Then new
    requests are drawn, and delivered as in `D2DCache-v0`. Below, K is `num_users`, C is
    `cache_size` and F is `num_files`. File numbers are shuffled in each episode, and -1 is no file.
    With `requests=`, a trace is replayed: caches start empty, and files are numbered in the order
    of their first request. With `positions=`, users move as recorded. One who is absent has the
    position (-1, -1), no request and an empty cache.

    **Observation.** A dict of flat float32 arrays:

    - `positions`, (K * 2,): each user's x and y, divided by the side of the cell.
    - `cached`, (K * C,): the file in each cache slot.
    - `received`, (K,): the file that each user has just received.
    - `request_counts`, (F,): the requests for each file so far.
    - `features`, (K * (1 + C) * 10,): ten features of each user's received file, and then of each
      cached file, such as its estimated popularity and the distance to its nearest other holder.

    **Action.** (K,) whole numbers from 0 to C. With 0 the user keeps its cache as it is. With k it
    puts the received file in slot k, unless it holds that file already.

    **Reward.** The requests of this phase that are served from the user's own cache or by a D2D
    link. With `objective="throughput"`, it is the links' sum of log2(1 + SINR) in bit/s/Hz.

    **End.** The episode is truncated after `phases_per_episode` steps, and never terminates.
    Gymnasium's `max_episode_steps` can only make it shorter.

    Args:
        render_mode: None, "rgb_array" or "human".
        **keywords: The fields of `PlacementScenario`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> env = gym.make("D2DCachePlacement-v0", num_users=50, cache_size=2)
        >>> observation, info = env.reset(seed=0)
        >>> store_in_slot_2 = [2] * 50
        >>> observation, reward, terminated, truncated, info = env.step(store_in_slot_2)
        >>> reward == info["self_hits"] + info["links_served"]
        True
    """

    metadata = {**BaseEnv.metadata, "render_fps": 8}  # noqa: RUF012
    _batch: PlacementBatch

    def __init__(self, render_mode: RenderModeOrConfig = None, **keywords: Any) -> None:
        scenario = PlacementScenario.from_keywords(**self._take_render_mode(render_mode, keywords))
        self._attach(PlacementBatch(scenario, 1), 0)
        self.observation_space = self._batch.observation_space()
        self.action_space = self._batch.action_space()

    @property
    def scenario(self) -> PlacementScenario:
        """The keywords, with the sizes that a trace needs. They cannot be changed."""
        return self._batch.scenario

    @property
    def max_links(self) -> int:
        """The most candidate links that a delivery phase can hold."""
        return self._batch.phases.slots

    @property
    def popularity(self) -> Floats:
        """Each file's true request probability, (num_files,). Only offline methods may use it.

        A trace has no such probability, and gives each file's share of the next five phases.
        """
        self._require_reset()
        return self._batch.popularity(self._row)

    @property
    def network(self) -> Network:
        """The users of the last phase, with this episode's file numbers."""
        self._require_reset()
        return self._batch.movement.network(self._row)

    @property
    def problem(self) -> LinkProblem:
        """The candidate links of the last phase."""
        self._require_reset()
        return self._batch.deliveries.problem(self._row)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start an episode: draw the users, their caches and their first requests.

        Args:
            seed: Fixes this episode and the following ones. In a trace, consecutive seeds replay
                separate windows, and an episode without a seed starts anywhere in the stretch.
            options: `{"network": network}` starts from your own `Network`, in which the file
                numbers are popularity ranks. With `requests=`, its files are not used.

        Returns:
            The first observation, and an empty info.

        Raises:
            ValueError: The seed or an option is wrong, or the network does not fit the scenario.
        """
        users = self._batch.users_for(options)
        seed = None if seed is None else checks.whole_number("seed", seed, 0)
        super().reset(seed=seed)
        self._batch.start([next_key(self.np_random)], self._batch.phases.rows, [users], [seed])
        self._played = None
        self._show()
        return self._observe(), {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """Store the received files as `action` says, and deliver the next phase's requests.

        Args:
            action: (num_users,) whole numbers. 0 keeps the cache, and k overwrites slot k.

        Returns:
            The observation, the reward, False, whether the episode is truncated, and the info.
                The info holds the phase's counts, `throughput`, `download_time_s` and `credit`,
                which is what each user's cache earned, (num_users,).

        Raises:
            ValueError: The action is not in the action space.
            gymnasium.error.ResetNeeded: `reset` has not been called.
        """
        self._require_reset()
        scenario = self._batch.scenario
        batch = self._batch
        slots = checks.whole_array("action", action, (scenario.num_users,), 0, scenario.cache_size)
        self._played = batch.phases.phase_id(0), slots
        _, _, phase = self._played[0]
        if phase == scenario.phases_per_episode:
            warnings.warn(
                "step() was called after the episode ended (truncated was True): call reset()",
                stacklevel=2,
            )
        rewards, entries = batch.step(slots[None], batch.phases.rows)
        credit = entries.pop("credit")[0]
        info = {key: values.item() for key, values in entries.items()} | {"credit": credit}
        self._show()
        truncated = phase + 1 >= scenario.phases_per_episode
        return self._observe(), rewards.item(), False, truncated, info

    def blank_step_info(self) -> Info:
        """Return the info of a step, with every value 0."""
        amounts = {"throughput": 0.0, "download_time_s": 0.0}
        return dict.fromkeys(_COUNTS, 0) | amounts | {"credit": np.zeros(self.scenario.num_users)}

    def marginal_credit(self) -> Floats:
        """Compute how much of the last reward would have been lost without each user's cache.

        Unlike `info["credit"]`, this does not pay a user for a request that another cache would
        have served. It costs one more delivery for each user with a self hit or a candidate link.

        Returns:
            The last reward minus the reward with one cache emptied, (num_users,).

        Raises:
            gymnasium.error.ResetNeeded: There was no step since the last `reset` or `set_caches`.
        """
        if self._row not in self._batch.last_outcomes:
            raise gym.error.ResetNeeded("these caches have not delivered yet: call step() first")
        credit = np.zeros(self.scenario.num_users)
        users = self._batch.users_who_matter(self._row)
        credit[users] = self._batch.marginal_credit(self._row, users)
        return credit

    def set_caches(self, cached: ArrayLike) -> None:
        """Replace the contents of all caches. Only offline methods may do this.

        Args:
            cached: File numbers, (num_users, cache_size), with -1 for an empty slot. The caches of
                absent users stay empty.

        Raises:
            ValueError: The shape or a file number is wrong, or a cache holds a file twice.
        """
        self._require_reset()
        states = self._batch.states
        files = self._batch.checked_caches(cached)
        files[is_absent(states.position_m[self._row], self.scenario.cell_side_m)] = NO_FILE
        states.cached[self._row] = files
        self._batch.last_outcomes.pop(self._row, None)

    def _require_reset(self) -> None:
        if not self._batch.phases.has_started:
            raise gym.error.ResetNeeded("there are no caches yet: call reset() first")

    def _observe(self) -> Observation:
        batched = self._batch.observe()
        return {name: rows[0] for name, rows in zip(batched._fields, batched, strict=True)}

    def _draw(self, figure: "Figure") -> None:
        from .rendering import draw_caches

        draw_caches(self._batch, 0, figure)


class D2DCachePlacementVectorEnv(BatchEnv):
    """A batch of `D2DCachePlacement-v0` that behaves like a `SyncVectorEnv`, with compiled loops.

    The observation, action, reward and end are those of `D2DCachePlacementEnv`. Each array has one
    more axis in front, with a row for each environment.

    Args:
        num_envs: The number of environments.
        autoreset_mode: When a finished episode is reset: "next_step", "same_step" or "disabled".
        num_threads: The number of threads that share the environments.
        render_mode: Only None, because a batch does not render.
        max_episode_steps: Truncates episodes sooner than `phases_per_episode`.
        disable_env_checker: Has no effect. `gym.make_vec` may pass it.
        **keywords: The fields of `PlacementScenario`.

    Raises:
        ValueError: A keyword is unknown, or its value is not allowed.

    Examples:
        >>> import gymnasium as gym
        >>> import d2denv
        >>> envs = gym.make_vec("D2DCachePlacement-v0", num_envs=4, num_users=50)
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, info = envs.step([[1] * 50] * 4)
        >>> rewards.shape
        (4,)
    """

    _single_type = D2DCachePlacementEnv
    _batch: PlacementBatch

    def _make_batch(self, num_threads: int, keywords: dict[str, object]) -> PlacementBatch:
        batch = PlacementBatch(
            PlacementScenario.from_keywords(**keywords), self.num_envs, num_threads
        )
        self.scenario = batch.scenario
        self.scenario.warn_of_longer_limit(self._max_episode_steps)
        return batch

    def _start(self, rows: Ints, seed: Seeds, options: Sequence[RowOptions]) -> None:
        given = [self._batch.users_for(options[row]) for row in rows]
        seeds = self._seed(seed, rows)
        self._batch.start(self._take_keys(rows).tolist(), rows, given, seeds)

    def _start_again(self, rows: Ints) -> None:
        self._batch.start(self._take_keys(rows).tolist(), rows)

    def _checked(self, actions: ArrayLike) -> Ints:
        shape = self.num_envs, self.scenario.num_users
        return checks.whole_array("actions", actions, shape, 0, self.scenario.cache_size)

    def _play(self, actions: Ints, rows: Ints) -> tuple[Floats, Info]:
        return self._batch.step(actions, rows)

    def _finish(self, rows: Ints) -> tuple[Bools, Bools]:
        last = min(self.scenario.phases_per_episode, self._max_episode_steps or np.inf)
        truncated = np.zeros(self.num_envs, np.bool_)
        truncated[rows] = self._batch.phases.phases.number[rows] >= last
        return np.zeros(self.num_envs, np.bool_), truncated

    def _observe(self) -> Observation:
        return self._batch.observe()._asdict()
