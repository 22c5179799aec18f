"""What the single environments of all tasks share: the spec, and rendering."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self, cast

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike, NDArray

from ..kernels.rules import Choices
from ..model.registry import check_env_id, env_ids, env_record
from ..support import checks
from .spaces import Observation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .rendering import Viewer

RenderModeOrConfig = str | Mapping[str, object] | None
Played = tuple[tuple[Any, int, int], Choices]
"""A phase, as its generator, its episode's key and its number, and the decoded action in it."""


class CheckedSpec:
    """The attribute `spec` of an environment, which Gymnasium sets after making the environment.

    Setting it refuses an `env_id` keyword that contradicts the spec's id. It also turns NumPy
    keywords into lists and numbers, so that `to_json` can write the spec.
    """

    def __get__(self, env: object, owner: type | None = None) -> EnvSpec | None:
        return getattr(env, "_spec", None)

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        if spec is not None:
            if spec.id in env_ids():
                check_env_id(spec.kwargs.get("env_id"), env_record(spec.id))
            spec.kwargs.update({name: _plain(value) for name, value in spec.kwargs.items()})
        env._spec = spec


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if type(value) is list or type(value) is tuple:
        return type(value)(map(_plain, value))
    return value.value if isinstance(value, gym.vector.AutoresetMode) else value


class BaseEnv(gym.Env[Observation, ArrayLike]):
    """An environment whose state is one row of a batch, and which draws with matplotlib.

    The first argument may be a dict of keywords instead of `render_mode`, because RLlib passes one.
    """

    metadata = {"render_modes": ["rgb_array", "human"], "render_fps": 2}  # noqa: RUF012
    spec = CheckedSpec()
    _viewer: "Viewer | None" = None

    @classmethod
    def of_row(cls, batch: Any, row: int) -> Self:
        """Return one environment of a batch, to read its state. Only the batch can step it.

        Args:
            batch: The simulator that holds the states of several environments of this class.
            row: The index of the environment.
        """
        env = cls.__new__(cls)
        env._attach(batch, row)
        return env

    @property
    def last_played(self) -> Played | None:
        """The phase in which this episode's last action was chosen, and that action, decoded."""
        return self._played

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

    def _attach(self, batch: Any, row: int) -> None:
        """Make this the environment of one row of `batch`."""
        self._batch = batch
        self._row = row
        self._played: Played | None = None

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

    def _require_reset(self) -> None:
        raise NotImplementedError

    def _draw(self, figure: "Figure") -> None:
        raise NotImplementedError

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()
