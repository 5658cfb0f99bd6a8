"""What a variational fit and an MCMC reference have in common."""

from vi_engine.posterior.base import Means as Means
from vi_engine.posterior.exporting import Exporting
from vi_engine.posterior.forecasting import Forecasting


class Result(Forecasting, Exporting):
    """A posterior, exact or approximate."""
