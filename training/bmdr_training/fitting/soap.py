"""SOAP (Vyas et al., arXiv 2409.11321): Adam in the eigenbasis of each layer's gradients.

These networks are small and their inputs strongly correlated, so the rotations cost little and
reach a given error in far fewer steps than Adam.
"""

from collections.abc import Iterable

import torch

_MOMENTUM = 0.95
_VARIANCE = 0.99
_REFRESH_STEPS = 40


class Soap:
    def __init__(self, parameters: Iterable[torch.nn.Parameter]) -> None:
        self._layers = [_Layer(p) for p in parameters]
        self._steps = 0

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        """Apply the gradients and clear them."""
        self._steps += 1
        refresh = self._steps in (1, 4, 12) or self._steps % _REFRESH_STEPS == 0
        unbias = (1 - _VARIANCE**self._steps) ** 0.5 / (1 - _MOMENTUM**self._steps)
        for layer in self._layers:
            layer.step(learning_rate * unbias, refresh)


class _Layer:
    def __init__(self, parameter: torch.nn.Parameter) -> None:
        self.parameter = parameter
        # A bias is one row, so that its units are decorrelated too.
        self.shape: tuple[int, ...] = (1, len(parameter), -1) if parameter.dim() > 1 else (1, 1, -1)
        if parameter.dim() == 3:  # A layer for each stream.
            self.shape = (*parameter.shape[:2], -1)
        self.mean = torch.zeros_like(parameter).reshape(self.shape)
        self.square = torch.zeros_like(self.mean)
        count, *sizes = self.mean.shape
        self.bases = [torch.eye(n, device=parameter.device).repeat(count, 1, 1) for n in sizes]
        self.moments = [torch.zeros_like(basis) for basis in self.bases]

    def step(self, learning_rate: float, refresh: bool) -> None:
        if self.parameter.grad is None:
            return
        grad = self.parameter.grad.reshape(self.shape)
        self.parameter.grad = None
        self.moments[0].baddbmm_(grad, grad.mT, beta=_VARIANCE)
        self.moments[1].baddbmm_(grad.mT, grad, beta=_VARIANCE)
        if refresh:
            self._refresh()
        left, right = self.bases
        rotated = left.mT @ grad @ right
        self.mean.lerp_(rotated, 1 - _MOMENTUM)
        self.square.lerp_(rotated.square_(), 1 - _VARIANCE)
        move = left @ (self.mean / self.square.sqrt().add_(1e-9)) @ right.mT
        self.parameter.sub_(move.reshape(self.parameter.shape), alpha=learning_rate)

    def _refresh(self) -> None:
        new = [torch.linalg.eigh(moment.double())[1].float() for moment in self.moments]
        left, right = (old.mT @ basis for old, basis in zip(self.bases, new, strict=True))
        self.mean = left.mT @ self.mean @ right
        self.square = left.mT.square() @ self.square @ right.square()
        self.bases = new
