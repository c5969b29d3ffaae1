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
        self.shape = (len(parameter), -1) if parameter.dim() > 1 else (1, -1)
        self.mean = torch.zeros_like(parameter).reshape(self.shape)
        self.square = torch.zeros_like(self.mean)
        self.bases = [torch.eye(n, device=parameter.device) for n in self.mean.shape]
        self.moments = [torch.zeros_like(basis) for basis in self.bases]

    def step(self, learning_rate: float, refresh: bool) -> None:
        if self.parameter.grad is None:
            return
        grad = self.parameter.grad.reshape(self.shape)
        self.parameter.grad = None
        self.moments[0].addmm_(grad, grad.T, beta=_VARIANCE)
        self.moments[1].addmm_(grad.T, grad, beta=_VARIANCE)
        if refresh:
            self._refresh()
        left, right = self.bases
        rotated = left.T @ grad @ right
        self.mean.lerp_(rotated, 1 - _MOMENTUM)
        self.square.lerp_(rotated.square_(), 1 - _VARIANCE)
        move = left @ (self.mean / self.square.sqrt().add_(1e-9)) @ right.T
        self.parameter.sub_(move.reshape(self.parameter.shape), alpha=learning_rate)

    def _refresh(self) -> None:
        new = [torch.linalg.eigh(moment.double())[1].float() for moment in self.moments]
        left, right = (old.T @ basis for old, basis in zip(self.bases, new, strict=True))
        self.mean = left.T @ self.mean @ right
        self.square = left.T.square() @ self.square @ right.square()
        self.bases = new
