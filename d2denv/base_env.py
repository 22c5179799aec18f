"""What the one-step and the sequential environment share: phases, `info` and rendering."""

from typing import TYPE_CHECKING, Any, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from .network import Network
from .problem import LinkProblem
from .simulator.batch import PhaseBatch
from .simulator.keys import next_key
from .simulator.sources import make_source, source_for_options
from .simulator.spaces import Observation, observation_at
from .support import checks
from .support.arrays import Bools

if TYPE_CHECKING:
    from .simulator.rendering import Viewer

Action = TypeVar("Action")
Info = dict[str, Any]


class PhaseEnv(gym.Env[Observation, Action]):
    """An environment over delivery phases. Subclasses say what an action is."""

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 2}  # noqa: RUF012
    make_source = staticmethod(make_source)
    """From the keywords to the `Source` of phases. A subclass may bring its own."""

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        checks.one_of("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self.render_mode = render_mode
        self._batch = PhaseBatch(self.make_source(**keywords), 1)
        self.scenario = self._batch.source.scenario
        self.max_links = self._batch.slots
        self._started = False
        self._phases_left = 0
        self._problem: LinkProblem | None = None
        self._observation: Observation | None = None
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
        return self._batch.network(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Draw a network, or play one phase on `options["problem"]` or `options["network"]`."""
        super().reset(seed=None if seed is None else checks.whole_number("seed", seed, 0))
        source = source_for_options(self._batch.source, options)
        self._batch.start(next_key(self.np_random), source)
        self._phases_left = source.phases_per_episode
        self._started = True
        self._begin_phase()
        self._show()
        return self._observe(), self._phase_info()

    def render(self) -> NDArray[np.uint8] | None:
        """Draw the cell: (height, width, 3) for "rgb_array", a window for "human"."""
        if self.render_mode is None:
            return None
        if self._viewer is None:
            from .simulator.rendering import Viewer  # matplotlib is slow to import

            self._viewer = Viewer(self.render_mode == "human", 1.0 / self.metadata["render_fps"])
        admitted = served = None
        if self._admitted is not None:
            n = len(self.problem)
            admitted = self._admitted[:n]
            served = self._score(self._admitted)[1]["served"][:n]
        return self._viewer.show(self.scenario, self.network, self.problem, admitted, served)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_viewer": None}

    def _begin_phase(self) -> None:
        self._problem = self._admitted = self._observation = None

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
        observation = self._observation or observation_at(self._batch.observe(), 0)
        if self._phases_left <= 0:  # it will not be shown again, so it needs no copy
            self._observation = None
            return observation
        self._observation = observation
        return {name: array.copy() for name, array in observation.items()}

    def _phase_info(self) -> Info:
        return {name: array.item() for name, array in self._batch.counts().items()}

    def _score(self, admitted: Bools, as_seen: bool = False) -> tuple[float, Info]:
        """The reward and info of admitting (max_links,) bools."""
        outcomes = self._batch.score(admitted[None], as_seen=as_seen)
        info = self._phase_info()
        info["throughput"] = outcomes.throughput.item()
        info["download_time_s"] = outcomes.download_time_s.item()
        info["links_served"] = outcomes.links_served.item()
        info["links_removed"] = outcomes.links_removed.item()
        info["served"] = outcomes.served[0]
        info["power_w"] = outcomes.power_w[0]
        info["sinr"] = outcomes.sinr[0]
        return outcomes.reward.item(), info
