"""Sparse dynamic factor models by variational inference, checked against exact MCMC."""

from typing import TYPE_CHECKING

import reference_mcmc
import vi_engine
from sparse_dfm import _validation
from vi_engine.support.exports import lazy_exports
from vi_engine.support.version import __version__ as __version__

if TYPE_CHECKING:
    from reference_mcmc import *  # noqa: F403
    from sparse_dfm.example import example_panel as example_panel
    from sparse_dfm.loading import load as load
    from sparse_dfm.reading import read_inclusion as read_inclusion
    from sparse_dfm.reading import read_panel as read_panel
    from validation import *  # noqa: F403
    from vi_engine import *  # noqa: F403
    from vi_engine.model import ConvergenceWarning as ConvergenceWarning
    from vi_engine.model import DataWarning as DataWarning

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "vi_engine": vi_engine.__all__,
        "vi_engine.model": ["ConvergenceWarning", "DataWarning", "Simulation"],
        "reference_mcmc": reference_mcmc.__all__,
        "sparse_dfm._validation": _validation.__all__,
        "sparse_dfm.example": ["example_panel"],
        "sparse_dfm.loading": ["load"],
        "sparse_dfm.reading": ["read_inclusion", "read_panel"],
    },
)
