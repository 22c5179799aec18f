"""A run's folder: checkpoints, the saved agent, logs and the learning curve."""

import sys
import time
from collections.abc import Collection
from typing import Any

import torch
from stable_baselines3.common.logger import configure

from d2denv.support.files import atomic_file, check_writable

from ..loading import RUN_MODEL, RUN_WEIGHTS
from ..weights import save_weights
from .checkpoints import LATEST, Checkpoints
from .material import material_of
from .models import seed_phases, take_first_weights, trained_network
from .settings import Settings
from .validation import draw_curve


class Run:
    """A model in training, new or as its last checkpoint left it."""

    def __init__(self, settings: Settings, typed: Collection[str] = ()) -> None:
        self._checkpoints = Checkpoints(settings.out)
        saved = self._checkpoints.load() if settings.resume else _refuse_used_folder(settings)
        self.settings = settings = (
            settings.continuing(saved["recipe"], typed) if saved else settings
        )
        self._material = material_of(settings, saved.get("material"))
        self.model: Any = self._material.model()
        self._started_from: dict[str, Any] | None = saved.get("started_from")
        if settings.start_from is not None and not saved:
            self._started_from = take_first_weights(self.model, settings.start_from)
        self.imitated_phases: int = saved.get("imitated_phases", 0)
        self.history: list[dict[str, float]] = saved.get("history", [])
        # A run that was lengthened has followed more than one learning-rate schedule.
        self._earlier_timesteps: list[int] = saved.get("earlier_timesteps", [])
        if saved and saved["recipe"]["timesteps"] != settings.timesteps:
            self._earlier_timesteps.append(saved["recipe"]["timesteps"])
        if saved:
            self.model.policy.load_state_dict(saved["policy"])
            self.model.policy.optimizer.load_state_dict(saved["optimizer"])
            self.model.num_timesteps = saved["steps"]
            torch.set_rng_state(saved["torch_rng"])
        seed_phases(
            self.model, settings, self._material, self.model.num_timesteps + self.imitated_phases
        )
        if "phase_generator" in saved:  # a checkpoint without one goes on with fresh phases
            self.model.source.generator.bit_generator.state = saved["phase_generator"]
        self.validation = self._material.validation()
        self._started_s = time.monotonic() - (self.history[-1]["seconds"] if saved else 0.0)
        if not saved:
            self._checkpoint_without_log()
        self.model.set_logger(configure(str(settings.out / "tensorboard"), ["tensorboard"]))

    def checkpoint(self) -> None:
        """Validate, then save all that resuming and evaluating need."""
        self._checkpoint_without_log()
        self.model.logger.record("validation/reward", self.history[-1]["reward"])
        self.model.logger.dump(self.model.num_timesteps)

    def summary(self) -> str:
        """The last validation, in words."""
        reward, best = self.history[-1]["reward"], self.validation.best
        share = f" ({reward / best:.2%} of the {self.validation.best_name})" if best else ""
        return f"validation reward {reward:.3f}{share}"

    def _checkpoint_without_log(self) -> None:
        settings, policy, steps = self.settings, self.model.policy, self.model.num_timesteps
        reward, seconds = self.validation.score(policy), time.monotonic() - self._started_s
        self.history.append({"steps": steps, "seconds": seconds, "reward": reward})
        state = {
            "recipe": settings.recipe(),
            "steps": steps,
            "imitated_phases": self.imitated_phases,
            "earlier_timesteps": self._earlier_timesteps,
            "material": self._material.provenance,
            "started_from": self._started_from,
            "history": self.history,
            "policy": policy.state_dict(),
            "optimizer": policy.optimizer.state_dict(),
            "torch_rng": torch.get_rng_state(),
        }
        if settings.policy == "stock":  # its environments and NumPy's generator are not saved
            seed_phases(self.model, settings, self._material, steps)
        else:
            state["phase_generator"] = self.model.source.generator.bit_generator.state
        self._checkpoints.save(state)
        self.save_agent()

    def save_agent(self) -> None:
        """Write the agent and the learning curve as they stand."""
        settings, out = self.settings, self.settings.out
        if settings.policy == "stock":
            self.model.d2denv_problems = self._material.provenance.get("problems")
            with atomic_file(out / RUN_MODEL) as file:
                self.model.save(file)
        else:
            provenance = {
                **self._material.provenance,
                "started_from": self._started_from,
                "command": settings.command(),
                "earlier_timesteps": self._earlier_timesteps,
                "seed": settings.seed,
                "steps": self.model.num_timesteps,
                "warm_start_phases": self.imitated_phases,
                "training_seconds": round(self.history[-1]["seconds"]),
            }
            save_weights(
                trained_network(self.model.policy).to_numpy(), out / RUN_WEIGHTS, provenance
            )
        references, unit = self.validation.references, self.validation.unit
        try:
            draw_curve(out / "learning_curve.png", self.history, references, unit)
        except PermissionError as error:  # a picture that is open in a viewer must not end the run
            print(error, file=sys.stderr)


def _refuse_used_folder(settings: Settings) -> dict[str, Any]:
    check_writable("--out", settings.out / LATEST)
    if any(not path.name.startswith(".") for path in settings.out.glob("*")):
        raise ValueError(
            f"--out {settings.out} is not empty; pass --resume, or name another folder"
        )
    return {}
