"""The paper's fairness experiment on Adult and COMPAS, beside its baselines."""

from benchmarks.fairness.experiment import run
from benchmarks.fairness.report import claims, render

__all__ = ["claims", "render", "run"]
