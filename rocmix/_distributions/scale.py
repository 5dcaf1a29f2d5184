"""The map from the user's units to the scale on which classes are normal."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array

POWER_LIMIT = 3.0


def _box_cox(logs: Array, power: Array) -> Array:
    power = np.where(np.abs(power) < 1e-12, 1e-12, power)
    return np.expm1(power * logs) / power


def _inverse_box_cox(values: Array, power: Array) -> Array:
    power = np.where(np.abs(power) < 1e-12, 1e-12, power)
    # A power transform has a bounded range; a value beyond it maps to the far end of the units.
    logs = np.log1p(np.maximum(power * values, -1 + 1e-15)) / power
    return np.clip(logs, -300, 300)


@dataclass(frozen=True, eq=False)
class Scale:
    """Transform, then standardise, then orient so that higher means more disease.

    Values have shape (..., tests, points) and `powers` (..., tests). The transform is taken
    relative to the typical log value `pivot`, which keeps it well conditioned in any units.
    """

    signs: Array
    centre: Array
    spread: Array
    kind: str | None = None
    pivot: Array | None = None
    powers: Array | None = None

    @classmethod
    def plain(cls, signs: Array, kind: str | None = None) -> Scale:
        zeros = np.zeros(len(signs))
        return cls(signs, zeros, zeros + 1, kind, zeros, zeros)

    def with_powers(self, powers: Array | None) -> Scale:
        return self if powers is None else replace(self, powers=powers)

    def logs(self, values: Array) -> Array:
        if self.kind == "yeo-johnson":
            return np.sign(values) * np.log1p(np.abs(values))
        return np.log(np.maximum(values, 1e-300))

    def forward(self, values: Array) -> Array:
        return self.from_logs(self.logs(values)) if self.kind else self._standardise(values)

    def from_logs(self, logs: Array) -> Array:
        power, pivot = self._power_and_pivot()
        values = _box_cox(logs - pivot, power)
        if self.kind == "yeo-johnson" and (logs < 0).any():
            negative = _box_cox(logs, power - 2) * np.exp(-power * pivot) + _box_cox(-pivot, power)
            values = np.where(logs < 0, negative, values)
        return self._standardise(values)

    def backward(self, scores: Array) -> Array:
        values = scores * (self.signs * self.spread)[:, None] + self.centre[:, None]
        if not self.kind:
            return values
        power, pivot = self._power_and_pivot()
        logs = _inverse_box_cox(values, power) + pivot
        if self.kind != "yeo-johnson":
            return np.exp(logs)
        textbook = (values - _box_cox(-pivot, power)) * np.exp(power * pivot)
        logs = np.where(textbook < 0, _inverse_box_cox(textbook, power - 2), logs)
        return np.sign(logs) * np.expm1(np.abs(logs))

    def log_jacobian(self, values: Array) -> Array:
        """Return log |d score / d value| for each value."""
        constant = -np.log(self.spread)[:, None]
        if not self.kind:
            return np.broadcast_to(constant, values.shape)
        power, pivot = self._power_and_pivot()
        return (power - 1) * self.logs(values) - power * pivot + constant

    def textbook(self) -> tuple[Array, Array]:
        """Return the slope and intercept that turn a score into the textbook transform."""
        slope = self.signs * self.spread
        intercept = self.centre
        if not self.kind:
            return slope, intercept
        power, pivot = (array[..., 0] for array in self._power_and_pivot())
        stretch = np.exp(power * pivot)
        return slope * stretch, intercept * stretch + _box_cox(pivot, power)

    def _standardise(self, values: Array) -> Array:
        scores = values - self.centre[:, None]
        scores *= (self.signs / self.spread)[:, None]
        return scores

    def _power_and_pivot(self) -> tuple[Array, Array]:
        assert self.powers is not None and self.pivot is not None
        return self.powers[..., None], self.pivot[:, None]
