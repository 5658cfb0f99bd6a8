"""How far a variational fit can be trusted: comparison with MCMC, calibration, plots, reports."""

from typing import TYPE_CHECKING

from vi_engine.model.exports import lazy_exports

if TYPE_CHECKING:
    from validation.comparison import Comparison as Comparison
    from validation.comparison import compare as compare

__getattr__, __dir__, __all__ = lazy_exports(
    __name__, {"validation.comparison": ["Comparison", "compare"]}
)
