"""What the environments share: rendering, and episodes of phases."""

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar, cast

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from ..kernels.rules import Choices
from ..model.registration import PlainSpec
from ..model.seeds import next_key
from ..support import checks
from .batch import PhaseBatch, PhaseId
from .drawn import make_generator
from .generators import PhaseGenerator, generator_for_options
from .spaces import Info, Observation
from .views import PhaseView

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .rendering import Viewer

Action = TypeVar("Action")
RenderModeOrConfig = str | Mapping[str, object] | None


class RenderedEnv(PlainSpec, gym.Env[Observation, Action]):
    """An environment that draws with matplotlib.

    The first argument may be a dict of keywords instead of `render_mode`, because RLlib passes one.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 2}  # noqa: RUF012
    _viewer: "Viewer | None" = None
    _require_reset: Callable[[], None]

    def render(self) -> NDArray[np.uint8] | None:
        """Draw the last step. The mode "human" shows it in a window.

        Returns:
            In the mode "rgb_array", an image of shape (height, width, 3). Otherwise None.
        """
        if self.render_mode is None:
            return None
        self._require_reset()
        if self._viewer is None:
            from .rendering import Viewer  # matplotlib is slow to import

            self._viewer = Viewer(self.render_mode == "human", 1.0 / self.metadata["render_fps"])
        return self._viewer.show(self._draw)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_viewer": None}

    def _take_render_mode(
        self, given: RenderModeOrConfig, keywords: dict[str, object]
    ) -> dict[str, object]:
        """Set `render_mode`, and return the other keywords."""
        mode: object = given
        if isinstance(given, Mapping):
            keywords = {**given, **keywords}
            mode = keywords.pop("render_mode", None)
        checks.one_of("render_mode", mode, [None, *self.metadata["render_modes"]])
        self.render_mode = cast(str | None, mode)
        return keywords

    def _draw(self, figure: "Figure") -> None:
        raise NotImplementedError

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()


class PhaseEnv(PhaseView, RenderedEnv[Action]):
    """An environment whose episodes are delivery phases. Subclasses define the action."""

    make_source: Callable[..., PhaseGenerator] = staticmethod(make_generator)
    """Makes the `PhaseGenerator` from the environment's keywords. A subclass may replace it."""
    _batch_type: type[PhaseBatch] = PhaseBatch

    def __init__(self, render_mode: RenderModeOrConfig = None, **keywords: object) -> None:
        generator = self.make_source(**self._take_render_mode(render_mode, keywords))
        super().__init__(self._batch_type(generator, 1), 0)
        self._phases_left = 0
        self._warned_of_the_end = False
        self._observation: Observation | None = None
        self._played: tuple[PhaseId, Choices] | None = None

    @property
    def last_played(self) -> tuple[PhaseId, Choices] | None:
        """The phase of this episode's last step, and its decoded action, (max_links,)."""
        return self._played

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start an episode.

        Args:
            seed: Seeds this episode and the later ones.
            options: By default, a new network is drawn. `{"problem": LinkProblem}` or
                `{"network": Network}` starts an episode of one phase on your own links or users.

        Returns:
            The observation, and an `info` with `num_links`, `links_overflowed` and `self_hits`.

        Raises:
            ValueError: The seed or an option is not valid, or does not fit the spaces.
        """
        generator = generator_for_options(self._batch.next_generators[0], options)
        if seed is not None:
            super().reset(seed=checks.whole_number("seed", seed, 0))
        self._batch.start(next_key(self.np_random), generator)
        self._phases_left = generator.phases_per_episode
        self._played = None
        self._begin_phase()
        self._show()
        return self._observe(), self._phase_info()

    def _begin_phase(self) -> None:
        self._problem = None
        self._observation = None

    def _play(self, choices: Choices, use_estimates: bool = False) -> tuple[float, Info]:
        """Score a step's decoded action, and keep it for `render`."""
        if self._phases_left <= 0 and not self._warned_of_the_end:
            self._warned_of_the_end = True
            warnings.warn(
                "step() was called after the episode ended (terminated was True), so it plays the "
                "last phase again. Call reset() first; to try actions on one phase, use preview().",
                stacklevel=3,
            )
        self._played = self._batch.phase_id(0), choices
        self._show()
        return self._score(choices, use_estimates)

    def _end_phase(self) -> bool:
        """Go on to the next phase, unless the episode is over. Return whether it is over."""
        self._phases_left -= 1
        if self._phases_left <= 0:
            return True
        self._batch.advance()
        self._begin_phase()
        return False

    def _draw(self, figure: "Figure") -> None:
        """Draw the last step's phase and action or, after `reset`, the candidate links."""
        from .rendering import draw_named_phase

        draw_named_phase(figure, *(self._played or (self._batch.phase_id(0), None)))

    def _observe(self) -> Observation:
        observation = self._observation or self._batch.observe_only_row()
        if self._phases_left <= 0:  # it will not be returned again, so it needs no copy
            self._observation = None
            return observation
        self._observation = observation
        return {name: array.copy() for name, array in observation.items()}
