"""Reading people's files: panels, and tables of prior inclusion probabilities."""

from sparse_dfm.reading.inclusion import read_inclusion
from sparse_dfm.reading.panel import read_panel

__all__ = ["read_inclusion", "read_panel"]
