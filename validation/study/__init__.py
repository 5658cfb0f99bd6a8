"""Studies: simulated designs and real panels, fitted by several methods. They resume."""

from .result import StudyResult
from .runner import run_study

__all__ = ["StudyResult", "run_study"]
