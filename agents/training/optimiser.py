"""Muon for the hidden weight matrices and Adam for the other weights, as one optimiser.

Muon takes the momentum of a matrix's gradient, and steps along the nearest orthogonal matrix
(K. Jordan et al., "Muon: An optimizer for hidden layers in neural networks"). torch's own Muon
handles one matrix at a time, which here costs as much as the backward pass. This version handles
all matrices of the same shape as one batch.
"""

import collections
import math
from collections.abc import Callable, Iterable

import torch
from torch import Tensor, nn

_MOMENTUM = 0.95
_WEIGHT_DECAY = 0.02
# The coefficients of Jordan et al. Five iterations bring every singular value close to 1.
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)


class MuonWithAdam(torch.optim.Adam):
    """Muon's steps are scaled to the size of Adam's, so that both use the same learning rate.

    Args:
        parameters: The network's parameters. Matrices of at least 16 by 16 get Muon's steps.
        lr: The learning rate.
    """

    def __init__(self, parameters: Iterable[nn.Parameter], lr: float) -> None:
        by_shape = collections.defaultdict(list)
        for parameter in parameters:
            is_hidden = parameter.ndim == 2 and min(parameter.shape) >= 16
            by_shape[parameter.shape if is_hidden else None].append(parameter)
        groups = [{"params": same, "muon": shape is not None} for shape, same in by_shape.items()]
        super().__init__(groups, lr=lr, betas=(0.9, 0.99), fused=True)

    @torch.no_grad()
    def step(self, closure: Callable[[], float] | None = None) -> float | None:  # type: ignore[override]
        for group in self.param_groups:
            if group["muon"]:
                self._muon_step(group["params"], group["lr"])
        return super().step(closure)  # type: ignore[no-any-return]

    def _muon_step(self, matrices: list[Tensor], lr: float) -> None:
        gradient = torch.stack(
            [torch.zeros_like(m) if m.grad is None else m.grad for m in matrices]
        )
        state = self.state[matrices[0]]
        if not state:
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(gradient))
        state["momentum"].lerp_(gradient, 1.0 - _MOMENTUM)
        updates = _orthogonalise(gradient.lerp(state["momentum"], _MOMENTUM))
        scale = 0.2 * math.sqrt(max(gradient.shape[1:]))
        for matrix, update in zip(matrices, updates, strict=True):
            matrix.mul_(1.0 - lr * _WEIGHT_DECAY).sub_(update, alpha=lr * scale)
            matrix.grad = None  # Adam skips a parameter that has no gradient


def _orthogonalise(matrices: Tensor) -> Tensor:
    """Approximate U V^T of each matrix's SVD, by the Newton-Schulz iteration."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonalise(matrices.mT).mT
    a, b, c = _NEWTON_SCHULZ
    x = matrices / (matrices.square().sum((1, 2), keepdim=True).sqrt() + 1e-12)
    for _ in range(5):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
