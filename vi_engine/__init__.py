"""Closed-form variational inference for sparse dynamic factor models."""

from typing import TYPE_CHECKING

from vi_engine.support.exports import lazy_exports

if TYPE_CHECKING:
    from vi_engine.applied import Applied as Applied
    from vi_engine.baseline import MaximumLikelihood as MaximumLikelihood
    from vi_engine.baseline import maximum_likelihood as maximum_likelihood
    from vi_engine.fitting import fit as fit
    from vi_engine.model import InputError as InputError
    from vi_engine.model import Model as Model
    from vi_engine.model import Prior as Prior
    from vi_engine.model import simulate as simulate
    from vi_engine.nowcast.news import News as News
    from vi_engine.nowcast.news import NewsTable as NewsTable
    from vi_engine.nowcast.vintages import Changes as Changes
    from vi_engine.result import Fit as Fit
    from vi_engine.selection import Ranking as Ranking
    from vi_engine.selection import rank_models as rank_models

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "vi_engine.applied": ["Applied"],
        "vi_engine.baseline": ["MaximumLikelihood", "maximum_likelihood"],
        "vi_engine.fitting": ["fit"],
        "vi_engine.model": ["InputError", "Model", "Prior", "simulate"],
        "vi_engine.nowcast.news": ["News", "NewsTable"],
        "vi_engine.nowcast.vintages": ["Changes"],
        "vi_engine.result": ["Fit"],
        "vi_engine.selection": ["Ranking", "rank_models"],
    },
)
