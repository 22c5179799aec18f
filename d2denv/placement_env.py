"""`D2DCachePlacement-v0`: each user decides whether to cache the file that it has just received."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .base_env import RenderedEnv, RenderModeOrConfig
from .placement.simulator import PlacementBatch
from .placement.view import PlacementView
from .placement_scenario import PlacementScenario
from .simulator.keys import next_key
from .simulator.spaces import Observation
from .simulator.views import Info
from .support import checks
from .support.arrays import Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .simulator.batch import PhaseId

_COUNTS = (
    "num_links",
    "links_overflowed",
    "self_hits",
    "requests_served",
    "links_served",
    "links_removed",
)


class D2DCachePlacementEnv(PlacementView, RenderedEnv[Any]):
    """One step stores files, then delivers new requests. The keywords are `PlacementScenario`'s."""

    metadata = {**RenderedEnv.metadata, "render_fps": 8}  # noqa: RUF012

    def __init__(self, render_mode: RenderModeOrConfig = None, **keywords: Any) -> None:
        scenario = PlacementScenario.from_keywords(**self._take_render_mode(render_mode, keywords))
        super().__init__(PlacementBatch(scenario, 1), 0)
        self.observation_space = self._batch.observation_space()
        self.action_space = self._batch.action_space()
        self.last_played: tuple[PhaseId, Ints] | None = None
        """The phase that this episode's last action answered, and that action."""

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Draw users and caches, or take those of `options["network"]`, and the first requests."""
        users = self._batch.users_for(options)
        super().reset(seed=None if seed is None else checks.whole_number("seed", seed, 0))
        self._batch.start([next_key(self.np_random)], self._batch.phases.rows, [users])
        self.last_played = None
        self._show()
        return self._observe(), {}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        """`action` is (num_users,): 0 keeps a cache, and k puts the received file in its place k.

        A file that the user holds already is not stored again.
        """
        self._require_reset()
        scenario, batch = self._batch.scenario, self._batch
        places = checks.whole_array("action", action, (scenario.num_users,), 0, scenario.cache_size)
        self.last_played = name, _ = batch.phases.phase_id(0), places
        if name[2] == scenario.phases_per_episode:
            warnings.warn(
                "step() was called after the episode ended (truncated was True): call reset()",
                stacklevel=2,
            )
        rewards, entries = batch.step(places[None], batch.phases.rows)
        credit = entries.pop("credit")[0]
        info = {key: values.item() for key, values in entries.items()} | {"credit": credit}
        self._show()
        truncated = name[2] + 1 >= scenario.phases_per_episode
        return self._observe(), rewards.item(), False, truncated, info

    def blank_step_info(self) -> Info:
        """The info of a step, with every value 0."""
        amounts = {"throughput": 0.0, "download_time_s": 0.0}
        return dict.fromkeys(_COUNTS, 0) | amounts | {"credit": np.zeros(self.scenario.num_users)}

    def _check_time_limit(self, max_episode_steps: int | None) -> None:
        self.scenario.warn_of_longer_limit(max_episode_steps)

    def _observe(self) -> Observation:
        sights = self._batch.observe()
        return {name: rows[0] for name, rows in zip(sights._fields, sights, strict=True)}

    def _draw(self, figure: "Figure") -> None:
        from .placement.rendering import draw_caches

        draw_caches(self._batch, 0, figure)
