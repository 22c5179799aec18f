"""The two stages of a run: an optional warm start, then PPO."""

import torch
from rich.progress import Progress
from stable_baselines3.common.callbacks import BaseCallback

from ..policies import network_of
from .models import rate_share
from .run import Run
from .warm_start import imitation_loss

_IMITATION_RATE = 3e-3


class _Pacer:
    """Moves a stage's progress bar, and makes checkpoints at even intervals."""

    def __init__(self, run: Run, progress: Progress, name: str, done: int, total: int) -> None:
        self._run, self._progress, self._name, self._total = run, progress, name, total
        self._task = progress.add_task(name, total=total, completed=done)
        self._interval = self._interval_of(done)

    def reach(self, done: int) -> None:
        if self._interval_of(done) > self._interval:
            self._interval = self._interval_of(done)
            self._run.checkpoint()
            if not self._progress.console.is_terminal:  # a log file gets no bar
                self._progress.console.print(f"{self._name} {done:,}: {self._run.summary()}")
        description = f"{self._name}: {self._run.summary()}"
        self._progress.update(self._task, completed=done, description=description)

    def _interval_of(self, done: int) -> int:
        return min(done, self._total) * self._run.settings.checkpoints // self._total


def imitate(run: Run, progress: Progress) -> None:
    """Train on the searches' answers until `warm_start_phases` are done."""
    total, source, policy = run.settings.warm_start_phases, run.model.source, run.model.policy
    pacer = _Pacer(run, progress, "warm start", run.imitated_phases, total)
    while run.imitated_phases < total:
        for parameters in policy.optimizer.param_groups:
            parameters["lr"] = _IMITATION_RATE * rate_share(1.0 - run.imitated_phases / total)
        for group in source.draw():
            policy.optimizer.zero_grad()
            torch.autograd.backward(imitation_loss(network_of(policy), group, source.generator))
            torch.nn.utils.clip_grad_norm_(policy.parameters(), run.model.max_grad_norm)
            policy.optimizer.step()
            run.imitated_phases += len(group.phases)
        pacer.reach(run.imitated_phases)


class _BetweenUpdates(BaseCallback):
    def __init__(self, run: Run, pacer: _Pacer) -> None:
        super().__init__()
        self._run, self._pacer = run, pacer

    def _on_rollout_start(self) -> None:
        model, settings = self._run.model, self._run.settings
        self._pacer.reach(model.num_timesteps)
        if settings.policy == "graph":
            model.ent_coef = settings.entropy * (1.0 - model.num_timesteps / settings.timesteps)

    def _on_step(self) -> bool:
        return True


def reinforce(run: Run, progress: Progress) -> None:
    """Run PPO until `timesteps` are done."""
    model, total = run.model, run.settings.timesteps
    pacer = _Pacer(run, progress, "PPO", model.num_timesteps, total)
    model.learn(total - model.num_timesteps, _BetweenUpdates(run, pacer), reset_num_timesteps=False)
    pacer.reach(model.num_timesteps)
