"""Simulation studies: grids of designs, fitted by several methods, stored so that they resume."""

from validation.study.result import StudyResult
from validation.study.runner import run_study

__all__ = ["StudyResult", "run_study"]
