"""Muon for the network's matrices and Adam for the rest, as the one optimiser that SB3 expects."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import nn


class MuonWithAdam:
    """Both parts take the same learning rate."""

    def __init__(self, parameters: Iterable[nn.Parameter], lr: float) -> None:
        matrices: list[nn.Parameter] = []
        others: list[nn.Parameter] = []
        for parameter in parameters:
            is_hidden = parameter.ndim == 2 and min(parameter.shape) >= 16
            (matrices if is_hidden else others).append(parameter)
        self._parts = [
            torch.optim.Muon(matrices, lr=lr, weight_decay=0.02, adjust_lr_fn="match_rms_adamw"),
            torch.optim.Adam(others, lr=lr, betas=(0.9, 0.99), fused=True),
        ]

    @property
    def param_groups(self) -> list[dict[str, Any]]:
        return [group for part in self._parts for group in part.param_groups]

    def zero_grad(self) -> None:
        for part in self._parts:
            part.zero_grad()

    def step(self) -> None:
        for part in self._parts:
            part.step()

    def state_dict(self) -> dict[str, Any]:
        return {"parts": [part.state_dict() for part in self._parts]}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for part, saved in zip(self._parts, state["parts"], strict=True):
            part.load_state_dict(saved)
