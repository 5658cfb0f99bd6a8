"""The flags that state a model."""

import pandas as pd
import pytest
import typer

from sparse_dfm import InputError, Model, Prior
from sparse_dfm.cli.options import Modelling, expanded
from vi_engine.model import model as module


def model_of(flags):
    built, app = [], typer.Typer()

    def command(modelling: Modelling):
        built.append(modelling.model(pd.DataFrame(), 2))

    app.command()(expanded(command))
    app(flags.split(), standalone_mode=False)
    return built[0]


def test_each_flag_sets_its_option():
    assert model_of("") == Model(2)
    assert model_of("--robust") == Model.robust(2)
    flags = "--intercept --error-lags 1 --tails student --volatility stochastic --factor-lags 3"
    numbers = " --intercept-variance 9 --tail-df 4 --volatility-variance 0.1"
    prior = Prior(intercept_variance=9, tail_df=4, volatility_variance=0.1)
    errors = {"error_lags": 1, "tails": "student", "volatility": "stochastic"}
    assert model_of(flags + numbers) == Model(
        2, intercept=True, factor_lags=3, prior=prior, **errors
    )
    rules = {"a": ("year-jun", "sum"), "b": [1, -2], "c": ("month", [0.5])}
    assert model_of("--aggregation a=year-jun:sum,b=1:-2 --aggregation c=month:0.5") == Model(
        2, aggregation=rules
    )


def test_only_flags_that_are_given_override_the_recommended_settings(monkeypatch):
    prior = Prior(inclusion=0.7, tail_df=9)
    monkeypatch.setattr(module, "recommended", lambda: {"intercept": True, "prior": prior})
    assert model_of("--robust --no-intercept") == Model(2, prior=prior)
    assert model_of("--robust --inclusion 0.2") == Model(2, intercept=True, prior=Prior(tail_df=9))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--tail-df 4", "--tail-df needs --tails student"),
        ("--robust --volatility constant --volatility-variance 0.1", "needs --volatility stoch"),
        ("--aggregation gdp", "items like NAME=VALUE"),
        ("--aggregation gdp=quarter", "of 'gdp' must be like quarter:growth"),
        ("--aggregation gdp=quarter:mean", "'mean', and needs one of"),
        ("--aggregation gdp=year:sum --quarterly gdp", "only one of them"),
    ],
)
def test_a_flag_that_cannot_be_honoured_is_refused(flags, message):
    with pytest.raises(InputError, match=message):
        model_of(flags)
