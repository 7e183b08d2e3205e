"""The paper's cleaning experiments on Car and Boston: attribute noise and missing values."""

from benchmarks.cleaning.experiment import run
from benchmarks.cleaning.report import claims, render

__all__ = ["claims", "render", "run"]
