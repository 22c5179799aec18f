"""What the one-step and the sequential environment share: phases, `info` and rendering."""

from typing import TYPE_CHECKING, Any, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from . import checks
from .batch import PhaseBatch, next_key
from .kernels.types import Bools, Outcomes
from .network import Network
from .problem import LinkProblem
from .scenario import Scenario
from .spaces import Observation, observation_at

if TYPE_CHECKING:
    from .rendering import Viewer

Action = TypeVar("Action")
Info = dict[str, Any]


class PhaseEnv(gym.Env[Observation, Action]):
    """An environment over delivery phases. Subclasses say what an action is."""

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 2}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        checks.one_of("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self.render_mode = render_mode
        self.scenario = Scenario.from_keywords(**keywords)
        self._batch = PhaseBatch(self.scenario, 1)
        self.max_links = self._batch.slots
        self._started = False
        self._given: Network | LinkProblem | None = None
        self._phases_left = 0
        self._problem: LinkProblem | None = None
        self._observation: Observation = {}
        self._admitted: Bools | None = None
        self._viewer: Viewer | None = None

    @property
    def problem(self) -> LinkProblem:
        """The candidate links as schedulers see them; link i is slot i."""
        if self._problem is None:
            self._require_reset()
            self._problem = self._batch.problem(0)
        return self._problem

    @property
    def true_problem(self) -> LinkProblem:
        """`problem` without the error of `csi_error_db`. For evaluation, not for deciding."""
        self._require_reset()
        return self._batch.true_problem(0)

    @property
    def network(self) -> Network | None:
        """The users of this phase; None if `reset` was given a problem."""
        self._require_reset()
        if self._given is None:
            return self._batch.network(0)
        return self._given if isinstance(self._given, Network) else None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Draw a network, or play one phase on `options["problem"]` or `options["network"]`."""
        super().reset(seed=None if seed is None else checks.whole_number("seed", seed, 0))
        key = next_key(self.np_random)
        if options is None or options == {}:
            self._batch.start(key)
            self._given, self._phases_left = None, self.scenario.phases_per_episode
        else:
            self._given, self._phases_left = self._batch.load(0, key, options), 1
        self._started = True
        self._begin_phase()
        self._show()
        return self._observe(), self._phase_info()

    def render(self) -> NDArray[np.uint8] | None:
        """Draw the cell: (height, width, 3) for "rgb_array", a window for "human"."""
        if self.render_mode is None:
            return None
        if self._viewer is None:
            from .rendering import Viewer  # matplotlib is slow to import

            self._viewer = Viewer(self.render_mode == "human", 1.0 / self.metadata["render_fps"])
        admitted = served = None
        if self._admitted is not None:
            n = len(self.problem)
            admitted = self._admitted[:n]
            served = self._batch.score(self._admitted[None]).served[0, :n]
        return self._viewer.show(self.scenario, self.network, self.problem, admitted, served)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_viewer": None}

    def _begin_phase(self) -> None:
        self._problem = self._admitted = None
        self._observation = observation_at(self._batch.observe(), 0)

    def _end_phase(self) -> bool:
        """Show the result and go on to the next phase. True if the episode is over instead."""
        self._show()
        self._phases_left -= 1
        if self._phases_left <= 0:
            return True
        self._batch.advance()
        self._begin_phase()
        return False

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

    def _require_reset(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("there is no phase yet: call reset() first")

    def _observe(self) -> Observation:
        return {name: array.copy() for name, array in self._observation.items()}

    def _phase_info(self) -> Info:
        return {name: array.item() for name, array in self._batch.counts().items()}

    def _outcome_info(self, outcomes: Outcomes) -> Info:
        info = self._phase_info()
        info["throughput"] = outcomes.throughput.item()
        info["download_time_s"] = outcomes.download_time_s.item()
        info["links_served"] = outcomes.links_served.item()
        info["links_removed"] = outcomes.links_removed.item()
        info["served"] = outcomes.served[0]
        info["power_w"] = outcomes.power_w[0]
        info["sinr"] = outcomes.sinr[0]
        return info
