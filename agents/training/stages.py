"""The two stages of a run: an optional warm start by imitation, and then PPO or its like."""

from rich.progress import Progress
from stable_baselines3.common.callbacks import BaseCallback

from .run import Run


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
            if not self._progress.console.is_terminal:  # a log file shows no moving bar
                self._progress.console.print(f"{self._name} {done:,}: {self._run.summary()}")
        description = f"{self._name}: {self._run.summary()}"
        self._progress.update(self._bar, completed=done, description=description)

    def _checkpoints_due(self, done: int) -> int:
        return min(done, self._total) * self._run.settings.checkpoints // self._total


def run_warm_start(run: Run, progress: Progress) -> None:
    """Imitate the task's expert until the run has seen --warm-start-phases phases."""
    total = run.trainer.warm_start_phases
    stage = _StageProgress(run, progress, "warm start", run.imitated_phases, total)
    while run.imitated_phases < total:
        run.imitated_phases += run.trainer.imitate(1.0 - run.imitated_phases / total)
        stage.advance_to(run.imitated_phases)


def run_ppo(run: Run, progress: Progress) -> None:
    """Train with the task's algorithm, usually PPO, until the run has taken --timesteps steps."""
    model = run.model
    total = run.settings.timesteps
    stage = _StageProgress(run, progress, run.trainer.algorithm_name, model.num_timesteps, total)

    class BeforeEachRollout(BaseCallback):
        def _on_rollout_start(self) -> None:
            stage.advance_to(model.num_timesteps)
            run.trainer.before_rollout()

        def _on_step(self) -> bool:
            return True

    model.learn(total - model.num_timesteps, BeforeEachRollout(), reset_num_timesteps=False)
    stage.advance_to(model.num_timesteps)
