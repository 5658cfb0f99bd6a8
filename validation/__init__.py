"""How far a variational fit can be trusted: comparison with MCMC, calibration, plots, reports."""

from importlib import import_module
from typing import TYPE_CHECKING

from vi_engine.support.exports import lazy_exports

if TYPE_CHECKING:
    from .backtesting.plot import plot_backtest as plot_backtest
    from .backtesting.result import Backtest as Backtest
    from .backtesting.runner import backtest as backtest
    from .calibration import Calibration as Calibration
    from .calibration import calibrate as calibrate
    from .comparison.scoring import Comparison as Comparison
    from .comparison.scoring import compare as compare
    from .plots.chains import plot_energy as plot_energy
    from .plots.chains import plot_rank as plot_rank
    from .plots.chains import plot_trace as plot_trace
    from .plots.distributions import plot_factors as plot_factors
    from .plots.distributions import plot_marginals as plot_marginals
    from .plots.distributions import plot_predictive as plot_predictive
    from .plots.errors import plot_discounted as plot_discounted
    from .plots.errors import plot_volatility as plot_volatility
    from .plots.inclusion import plot_inclusion as plot_inclusion
    from .plots.inclusion import plot_inclusion_scatter as plot_inclusion_scatter
    from .plots.loadings import plot_loadings as plot_loadings
    from .plots.nowcasting import plot_forecast as plot_forecast
    from .plots.nowcasting import plot_impulse_responses as plot_impulse_responses
    from .plots.nowcasting import plot_variance_shares as plot_variance_shares
    from .plots.runs import plot_calibration as plot_calibration
    from .plots.runs import plot_elbo as plot_elbo
    from .plots.runs import plot_timings as plot_timings
    from .plots.vintages import plot_news as plot_news
    from .plots.vintages import plot_vintages as plot_vintages
    from .scores import score as score
    from .study import StudyResult as StudyResult
    from .study import run_study as run_study
    from .workflow import Validation as Validation
    from .workflow import validate as validate

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        ".backtesting.plot": ["plot_backtest"],
        ".backtesting.result": ["Backtest"],
        ".backtesting.runner": ["backtest"],
        ".calibration": ["Calibration", "calibrate"],
        ".comparison.scoring": ["Comparison", "compare"],
        ".plots.chains": ["plot_energy", "plot_rank", "plot_trace"],
        ".plots.distributions": ["plot_factors", "plot_marginals", "plot_predictive"],
        ".plots.errors": ["plot_discounted", "plot_volatility"],
        ".plots.inclusion": ["plot_inclusion", "plot_inclusion_scatter"],
        ".plots.loadings": ["plot_loadings"],
        ".plots.nowcasting": [
            "plot_forecast",
            "plot_impulse_responses",
            "plot_variance_shares",
        ],
        ".plots.runs": ["plot_calibration", "plot_elbo", "plot_timings"],
        ".plots.vintages": ["plot_news", "plot_vintages"],
        ".scores": ["score"],
        ".study": ["StudyResult", "run_study"],
        ".workflow": ["Validation", "validate"],
    },
)

# A user's module may take the short name, so the package runs under one that is ours alone.
_PRIVATE_NAME = "sparse_dfm._validation"
if __name__ != _PRIVATE_NAME:
    import_module(".short_name", _PRIVATE_NAME).answer_to(__name__, import_module(_PRIVATE_NAME))
