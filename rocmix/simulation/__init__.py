"""Measure how an interval behaves on a design, and plan a study's size."""

from ._planning import SampleSizePlan, sample_size
from ._result import Performance, SimulationResult
from ._simulate import simulate

__all__ = ["Performance", "SampleSizePlan", "SimulationResult", "sample_size", "simulate"]
