"""Simulation studies: grids of designs, fitted by several methods, stored so that they resume."""

from .result import StudyResult
from .runner import run_study

__all__ = ["StudyResult", "run_study"]
