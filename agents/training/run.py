"""A training run and its folder: checkpoints, the saved agent, logs and the learning curve."""

import hashlib
import json
import sys
import time
from collections.abc import Collection
from pathlib import Path

import torch
from rich.progress import Progress
from stable_baselines3.common.logger import configure

from d2denv import compile_kernels
from d2denv.console.problem_flags import warnings_as_lines
from d2denv.console.tables import progress_bar
from d2denv.model.seeds import training_seed
from d2denv.support import checks
from d2denv.support.files import check_writable
from d2denv.support.importing import import_name
from d2denv.support.plotting import COLOURS, new_figure, save_figure

from .checkpoints import LATEST, Checkpoint, Checkpoints, CurvePoint
from .curve_files import RUN_CURVE, write_curve
from .settings import Settings
from .tasks import make_trainer, settings_types
from .trainer import Provenance, Validation


def train_run(
    settings: Settings,
    typed: Collection[str] = (),
    material: Provenance | None = None,
    shows_bar: bool = True,
) -> str:
    """Finish the `Run` with these arguments, and return a line that says how it ended."""
    compile_kernels()
    torch.set_num_threads(settings.threads)
    with warnings_as_lines():
        run = Run(settings, typed, material)
    try:
        with progress_bar(shows_bar) as progress:
            run.train(progress)
    finally:
        run.model.logger.close()
    run.save_agent()
    return f"Saved in {settings.out} after {run.model.num_timesteps:,} steps: {run.summary()}"


class Run:
    """A model in training, either new or restored from its last checkpoint.

    Args:
        settings: The flags of the command.
        typed: The names of the flags on the command line; see `Settings.resuming`.
        material: What a new run trains on, if another seed has settled that already.

    Raises:
        ValueError: A new run's folder is not empty, or a saved run cannot resume with these flags.
    """

    def __init__(
        self, settings: Settings, typed: Collection[str] = (), material: Provenance | None = None
    ) -> None:
        self._checkpoints = Checkpoints(settings.out)
        saved = Checkpoint()
        if settings.resume:
            saved = self._checkpoints.load()
            settings = resumed_settings(settings, saved, typed)
        else:
            refuse_used_folder(settings.out)
        self.settings = settings
        self.trainer = make_trainer(settings, saved.get("material", material))
        self.model = self.trainer.model
        self.imitated_phases = saved.get("imitated_phases", 0)
        self.history = saved.get("history", [])
        self._started_from = saved.get("started_from")
        self._earlier_timesteps = saved.get("earlier_timesteps", [])
        if saved:
            self._restore(saved)
        elif settings.start_from is not None:
            self._started_from = self.trainer.start_from(settings.start_from)
        self._seed_phases()
        if "phase_generator" in saved:
            self.trainer.rng.bit_generator.state = saved["phase_generator"]
        self.validation = self.trainer.make_validation()
        self._started_s = time.monotonic() - (self.history[-1]["seconds"] if saved else 0.0)
        if not saved:
            self._validate_and_save()
        self.model.set_logger(configure(str(settings.out / "tensorboard"), ["tensorboard"]))

    def train(self, progress: Progress) -> None:
        """Finish the two stages: any warm start by imitation, and then the task's algorithm."""
        trainer = self.trainer
        model = self.model
        phases = trainer.warm_start_phases
        if self.imitated_phases < phases:
            stage = _StageProgress(self, progress, "warm start", self.imitated_phases, phases)
            while self.imitated_phases < phases:
                self.imitated_phases += trainer.imitate(1.0 - self.imitated_phases / phases)
                stage.advance_to(self.imitated_phases)
        steps = self.settings.timesteps
        if model.num_timesteps < steps:
            name = trainer.algorithm_name
            stage = _StageProgress(self, progress, name, model.num_timesteps, steps)

            def on_rollout_start() -> None:
                stage.advance_to(model.num_timesteps)
                trainer.before_rollout()

            trainer.learn(on_rollout_start)
            stage.advance_to(model.num_timesteps)

    def checkpoint(self) -> None:
        """Validate the policy, save the checkpoint and the agent, and log the score."""
        self._validate_and_save()
        self.model.logger.record("validation/reward", self.history[-1]["reward"])
        self.model.logger.dump(self.model.num_timesteps)

    def summary(self) -> str:
        """Return the last validation score in words."""
        reward = self.history[-1]["reward"]
        name, reference = next(iter(self.validation.references.items()))
        percentage = f" ({reward / reference:.2%} of the {name})" if reference else ""
        return f"validation reward {reward:.3f}{percentage}"

    def save_agent(self) -> None:
        """Write the current agent and the learning curve."""
        description = {
            "started_from": self._started_from,
            "command": self.settings.command(),
            "earlier_timesteps": self._earlier_timesteps,
            "seed": self.settings.seed,
            "steps": self.model.num_timesteps,
            "planned_steps": self.settings.timesteps,
            "warm_start_phases": self.imitated_phases,
            "training_seconds": round(self.history[-1]["seconds"]),
        }
        self.trainer.save_agent(self.settings.out, description)
        for save in (self._write_curve, self._draw_curve):
            try:
                save()
            except PermissionError as error:  # a file that is open in a viewer must not end the run
                print(error, file=sys.stderr)

    def _draw_curve(self) -> None:
        draw_curve(self.settings.out / "learning_curve.png", self.history, self.validation)

    def _write_curve(self) -> None:
        settings = self.settings
        recipe = settings.recipe()
        mix = settings.mix and self.trainer.provenance["trained_on"]
        data_set = [recipe.get(name) for name in ("problems", "slice", "held_out")]
        phases = [settings.env, settings.scenario.record(), settings.validation_phases, mix]
        text = json.dumps(phases + data_set * bool(data_set[0]), sort_keys=True, default=str)
        reference, reference_reward = next(iter(self.validation.references.items()))
        write_curve(
            settings.out / RUN_CURVE,
            self.history,
            unit=self.validation.unit,
            reference=reference,
            reference_reward=reference_reward,
            env_id=settings.env,
            seed=settings.seed,
            validation=hashlib.sha256(text.encode()).hexdigest()[:12],
        )

    def _restore(self, saved: Checkpoint) -> None:
        self.model.policy.load_state_dict(saved["policy"])
        self.model.policy.optimizer.load_state_dict(saved["optimizer"])
        self.model.num_timesteps = saved["steps"]
        torch.set_rng_state(saved["torch_rng"])
        if saved["recipe"]["timesteps"] != self.settings.timesteps:
            self._earlier_timesteps.append(saved["recipe"]["timesteps"])

    def _seed_phases(self) -> None:
        """The seed depends on the progress, so that a resumed run repeats no training phases."""
        progress = self.model.num_timesteps + self.imitated_phases
        self.trainer.seed_phases(training_seed(self.settings.seed, progress))

    def _validate_and_save(self) -> None:
        reward = self.validation.score()
        seconds = time.monotonic() - self._started_s
        steps = self.model.num_timesteps
        self.history.append({"steps": steps, "seconds": seconds, "reward": reward})
        state = Checkpoint(
            recipe=self.settings.recipe(),
            env_module=self.settings.env_module,
            steps=steps,
            imitated_phases=self.imitated_phases,
            earlier_timesteps=self._earlier_timesteps,
            material=self.trainer.provenance,
            started_from=self._started_from,
            history=self.history,
            policy=self.model.policy.state_dict(),
            optimizer=self.model.policy.optimizer.state_dict(),
            torch_rng=torch.get_rng_state(),
        )
        if self.trainer.samples_from_rng:
            state["phase_generator"] = self.trainer.rng.bit_generator.state
        else:  # a run that resumes here will seed its phases again, so this run does the same
            self._seed_phases()
        self._checkpoints.save(state)
        self.save_agent()


class _StageProgress:
    """Moves a stage's progress bar, and saves checkpoints at even intervals."""

    def __init__(self, run: Run, progress: Progress, name: str, done: int, total: int) -> None:
        self._run = run
        self._progress = progress
        self._name = name
        self._total = total
        self._bar = progress.add_task(name, total=total, completed=done)
        self._checkpoints_made = self._checkpoints_due(done)

    def advance_to(self, done: int) -> None:
        if self._checkpoints_due(done) > self._checkpoints_made:
            self._checkpoints_made = self._checkpoints_due(done)
            self._run.checkpoint()
            line = f"{self._name} {done:,}: {self._run.summary()}"
            if self._progress.disable:  # other seeds print their lines among these
                print(f"{self._run.settings.out}: {line}", file=sys.stderr)
            elif not self._progress.console.is_terminal:  # a log file shows no moving bar
                self._progress.console.print(line)
        description = f"{self._name}: {self._run.summary()}"
        self._progress.update(self._bar, completed=done, description=description)

    def _checkpoints_due(self, done: int) -> int:
        return min(done, self._total) * self._run.settings.checkpoints // self._total


def draw_curve(path: Path, history: list[CurvePoint], validation: Validation) -> None:
    """Save the learning curve at `path`, with a horizontal line for each baseline."""
    figure = new_figure(7.0, 4.0)
    axes = figure.subplots()
    minutes = [point["seconds"] / 60.0 for point in history]
    rewards = [point["reward"] for point in history]
    axes.plot(minutes, rewards, "o-", color=COLOURS[0], ms=3, label="agent")
    styles = (("black", "-"), (COLOURS[2], "--"), (COLOURS[1], ":"))
    for (name, reward), (colour, line) in zip(validation.references.items(), styles, strict=False):
        axes.axhline(reward, color=colour, linestyle=line, linewidth=1, label=name)
    points_before_ppo = sum(point["steps"] == 0 for point in history)
    if points_before_ppo > 1:
        axes.axvspan(0.0, minutes[points_before_ppo - 1], color="0.92", label="warm start")
    axes.set(xlabel="Training time (min)", ylabel=f"Validation reward ({validation.unit})")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)


def resumed_settings(settings: Settings, saved: Checkpoint, typed: Collection[str]) -> Settings:
    """Return the settings with which a saved run continues. It may import the run's environment."""
    env_id = saved["recipe"].get("env", Settings.env)
    if env_id not in settings_types() and (module := saved.get("env_module")):
        import_name(module, "the module of this run's environment")
    checks.known_names("environment", [env_id], list(settings_types()))
    return settings.resuming(settings_types()[env_id](env=env_id), saved["recipe"], typed)


def refuse_used_folder(out: Path) -> None:
    """Raise a ValueError unless a new run can be written into the folder."""
    check_writable("--out", out / LATEST)
    if any(not path.name.startswith(".") for path in out.glob("*")):
        raise ValueError(f"--out {out} is not empty; pass --resume, or name another folder")
