"""Scoring and grading approximations against a reference."""

from .result import Comparison
from .scoring import compare

__all__ = ["Comparison", "compare"]
