"""Reading people's files: panels, and tables of prior inclusion probabilities."""

from sparse_dfm.reading.panel import read_panel

__all__ = ["read_panel"]
