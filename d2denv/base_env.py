"""What the environments share: rendering, and episodes of phases."""

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from .registration import PlainSpec
from .simulator.batch import PhaseBatch, PhaseId
from .simulator.drawn import make_generator
from .simulator.generators import PhaseGenerator, generator_for_options
from .simulator.keys import next_key
from .simulator.spaces import Observation, observation_at
from .simulator.views import Info, PhaseView
from .support import checks
from .support.arrays import Bools

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .simulator.rendering import Viewer

Action = TypeVar("Action")
RenderModeOrConfig = str | Mapping[str, Any] | None


class RenderedEnv(PlainSpec, gym.Env[Observation, Action]):
    """An environment that draws with matplotlib.

    In place of `render_mode`, the first argument may be a dict of keywords, as RLlib passes it.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 2}  # noqa: RUF012
    _viewer: "Viewer | None" = None
    _require_reset: Callable[[], None]

    def render(self) -> NDArray[np.uint8] | None:
        """Draw the last step. "rgb_array" gives (height, width, 3), and "human" a window."""
        if self.render_mode is None:
            return None
        self._require_reset()
        if self._viewer is None:
            from .simulator.rendering import Viewer  # matplotlib is slow to import

            self._viewer = Viewer(self.render_mode == "human", 1.0 / self.metadata["render_fps"])
        return self._viewer.show(self._draw)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_viewer": None}

    def _take_render_mode(
        self, given: RenderModeOrConfig, keywords: dict[str, Any]
    ) -> dict[str, Any]:
        """Set `render_mode`, and return the other keywords."""
        mode: Any = given
        if isinstance(given, Mapping):
            keywords = {**given, **keywords}
            mode = keywords.pop("render_mode", None)
        checks.one_of("render_mode", mode, [None, *self.metadata["render_modes"]])
        self.render_mode = mode
        return keywords

    def _draw(self, figure: "Figure") -> None:
        raise NotImplementedError

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()


class PhaseEnv(PhaseView, RenderedEnv[Action]):
    """An environment over delivery phases. Subclasses say what an action is."""

    make_source: Callable[..., PhaseGenerator] = staticmethod(make_generator)
    """From the keywords to the `PhaseGenerator` of phases. A subclass may bring its own."""

    def __init__(self, render_mode: RenderModeOrConfig = None, **keywords: Any) -> None:
        source = self.make_source(**self._take_render_mode(render_mode, keywords))
        super().__init__(PhaseBatch(source, 1), 0)
        self._phases_left = 0
        self._warned_of_the_end = False
        self._observation: Observation | None = None
        self._played: tuple[PhaseId, Bools] | None = None

    @property
    def last_played(self) -> tuple[PhaseId, Bools] | None:
        """The phase of this episode's last step, and the slots admitted in it, (max_links,)."""
        return self._played

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Draw a network, or play one phase on `options["problem"]` or `options["network"]`."""
        source = generator_for_options(self._batch.next_generators[0], options)
        super().reset(seed=None if seed is None else checks.whole_number("seed", seed, 0))
        self._batch.start(next_key(self.np_random), source)
        self._phases_left, self._played = source.phases_per_episode, None
        self._begin_phase()
        self._show()
        return self._observe(), self._phase_info()

    def _begin_phase(self) -> None:
        self._problem = self._observation = None

    def _play(self, admitted: Bools, use_estimates: bool = False) -> tuple[float, Info]:
        """Score a step's set of links, and keep it for `render`."""
        if self._phases_left <= 0 and not self._warned_of_the_end:
            self._warned_of_the_end = True
            warnings.warn(
                "step() was called after the episode ended (terminated was True), so it plays the "
                "last phase again. Call reset() first; to try actions on one phase, use preview().",
                stacklevel=3,
            )
        self._played = self._batch.phase_id(0), admitted
        self._show()
        return self._score(admitted, use_estimates)

    def _end_phase(self) -> bool:
        """Go on to the next phase. True if the episode is over instead."""
        self._phases_left -= 1
        if self._phases_left <= 0:
            return True
        self._batch.advance()
        self._begin_phase()
        return False

    def _draw(self, figure: "Figure") -> None:
        """The phase of the last step with its action; after `reset`, the candidate links."""
        from .simulator.rendering import draw_named_phase

        draw_named_phase(figure, *(self._played or (self._batch.phase_id(0), None)))

    def _observe(self) -> Observation:
        observation = self._observation or observation_at(self._batch.observe(), 0)
        if self._phases_left <= 0:  # it will not be shown again, so it needs no copy
            self._observation = None
            return observation
        self._observation = observation
        return {name: array.copy() for name, array in observation.items()}
