"""Scoring and grading approximations against a reference."""

from .scoring import Comparison, compare

__all__ = ["Comparison", "compare"]
