"""A fit is a witness against its reference, and `validate` goes on until it has a verdict."""

from types import SimpleNamespace

import numpy as np
import pytest

import sparse_dfm as sdfm
from reference_mcmc.modes.atlas import Atlas
from reference_mcmc.result import Reference
from reference_mcmc.samplers import gibbs
from reference_mcmc.sampling import Plan
from tests.reference.panels import mirrored, on_the_first_series, tight_block
from validation import pictures, referee, report
from validation.study.judging import fault_of
from vi_engine.model import Model, simulate
from vi_engine.model.problem import prepare


def blind_the_search(patch):
    """Chains start on the first series, and no leap is tried."""
    patch.setattr(gibbs, "starting_path", on_the_first_series)
    patch.setattr(Atlas, "climb", lambda self, mode: mode)


@pytest.fixture(scope="module")
def fooled():
    with pytest.MonkeyPatch.context() as patch:
        blind_the_search(patch)
        found = sdfm.sample(Model(1), tight_block(), sampler="gibbs")
    assert found.trustworthy
    return found


@pytest.fixture(scope="module")
def right():
    return sdfm.fit(Model(1), tight_block())


@pytest.fixture(scope="module")
def light():
    blind = sdfm.fit(Model(1), tight_block().iloc[:, :22])
    return sdfm.fit(Model(1), tight_block(), start=blind)


@pytest.mark.parametrize(
    "form", [lambda x: x, lambda x: x.to_inference_data()], ids=["fit", "draws"]
)
def test_a_heavier_mode_is_not_the_approximations_error(fooled, right, form):
    found = sdfm.compare({"mine": form(right)}, fooled, draws=200)
    assert not found.trustworthy
    assert found.verdict.startswith("No verdict") and "nats heavier" in found.verdict
    assert set(found.grades["grade"]) == {"undecided"}
    assert found.modes[["draws", "approximations"]].iloc[0].tolist() == [0, "mine"]
    assert 125 < -found.modes["log_mass"].diff().iloc[1] < 141  # the ELBOs are 133 apart


def test_a_reference_with_no_record_of_a_search_is_searched(fooled, light):
    old = Reference(fooled._problem, fooled._draws(), fooled._stats, fooled._details)
    assert old.trustworthy and old.modes.empty
    assert "nats heavier" in sdfm.compare(light, old, draws=200).verdict


def test_a_lighter_mode_is_the_approximations_error(light, monkeypatch):
    reference = sdfm.sample(Model(1), tight_block(), sampler="gibbs")
    found = sdfm.compare({"<i>": light}, reference, draws=200)
    assert found.trustworthy and "nats lighter" in found.verdict
    assert found.grades.query("quantity == 'inclusion'")["grade"].iloc[0] == "poor"
    monkeypatch.setattr(pictures, "_plots", lambda comparison: {})
    page = report.render_report(found)
    table = page[page.index('id="modes"') : page.index('id="reference"')]
    assert "x23" in table and "&lt;i&gt;" in table


def test_validate_goes_on_to_the_mode_that_only_the_fit_found(monkeypatch):
    blind_the_search(monkeypatch)
    found = sdfm.validate(Model(1), tight_block(), sampler="gibbs", families="joint")
    assert (found.trustworthy, found.reference.scope) == (True, "global")
    assert found.reference.inclusion.sel(series="x23") > 0.99


def test_validate_falls_back_to_a_local_verdict_between_equal_modes():
    found = sdfm.validate(Model(1), mirrored(), sampler="gibbs", families="joint")
    assert (found.trustworthy, found.reference.scope) == (True, "local")
    first = found.verdict.split(". ")[0]
    assert "local" in first and "does not judge" in first
    assert "the heaviest mode that the search met" in found.verdict
    assert "good" in set(found.comparison.grades["grade"])


def test_a_local_reference_does_not_judge_a_fit_in_another_mode(right, light):
    reference = sdfm.sample(Model(1), tight_block(), sampler="gibbs", start=light)
    found = sdfm.compare({"right": right, "light": light}, reference, draws=500)
    grades = found.grades.groupby("approximation")["grade"].agg(set)
    assert grades["right"] == {"undecided"} and "good" in grades["light"]
    assert "right: Not judged: it lies in another mode" in found.verdict


@pytest.mark.parametrize(("excess", "stands"), [(0.05, True), (0.5, False)])
def test_an_elbo_above_the_evidence_voids_the_reference(reference, fits, excess, stands):
    claim = {"log_evidence": fits["joint"].elbo - excess, "log_evidence_error": 0.1}
    details = reference._details | {"verdict": reference._details["verdict"] | claim}
    parts = reference._problem, reference._draws(), reference._stats, details, reference._audit
    found = sdfm.compare(fits["joint"], Reference(*parts), draws=100)
    assert found.trustworthy == stands
    assert ("lower bound" in found.verdict) != stands
    assert stands or "below an ELBO" in fault_of(found)


@pytest.mark.parametrize("ours", [True, False])
def test_only_our_own_elbo_can_void_the_reference(reference, fits, ours):
    claim = {"log_evidence": fits["joint"].elbo - 300, "log_evidence_error": 0.1}
    details = reference._details | {"verdict": reference._details["verdict"] | claim}
    parts = reference._problem, reference._draws(), reference._stats, details, reference._audit
    given = fits["joint"].to_inference_data(draws=25)
    if not ours:
        given.attrs = {}
    found = sdfm.compare(given, Reference(*parts), draws=100)
    assert found.trustworthy != ours
    assert ("states is 300.0 nats above" in found.verdict) != ours


def test_only_the_quantities_that_converged_are_judged(monkeypatch):
    data = simulate(series=8, periods=50, factors=1, true_share=0.75).data
    fit, judge = sdfm.fit(Model(1), data), gibbs.GibbsChains._block

    def with_a_scale_for_each_chain(self, chain, draws, thin):
        batch, factor = judge(self, chain, draws, thin), 3.0**chain
        batch.draws.path[:] *= factor
        batch.draws.loadings[:] /= factor
        batch.draws.shock_variance[:] *= factor**2
        return batch

    monkeypatch.setattr(gibbs.GibbsChains, "_block", with_a_scale_for_each_chain)
    reference = sdfm.sample(Model(1), data, sampler="gibbs", start=fit, draws=2000, max_draws=2000)
    found = sdfm.compare(fit, reference, draws=2000)
    grades = found.grades.groupby("quantity")["grade"].agg(set)
    assert not reference.trustworthy and not found.trustworthy
    assert grades["shock_variance"] == grades["loadings"] == {"undecided"}
    assert "good" in grades["forecast"]
    assert "forecasts" in found.verdict.split(". ")[0]
    assert "Not judged: the factors' scale" in found.verdict


@pytest.mark.parametrize(
    ("factors", "series", "outcomes", "samplers"),
    [
        (1, 8, "good", "nuts"),
        (1, 8, "short good", "nuts gibbs"),
        (1, 8, "trapped trapped good", "nuts gibbs tempered"),
        (1, 8, "short short short good", "nuts gibbs tempered local"),
        (2, 8, "short good", "gibbs nuts"),
        (2, 8, "trapped short good", "gibbs gibbs nuts"),
        (2, 8, "trapped trapped trapped good", "gibbs gibbs gibbs tempered"),
        (9, 30, "good", "gibbs"),
        (9, 30, "trapped good", "gibbs local"),
    ],
)
def test_the_order_of_samplers(factors, series, outcomes, samplers, monkeypatch):
    asked = []

    def carry_out(plan, problem, leads):
        outcome = outcomes.split()[len(asked)]
        asked.append(plan.sampler if leads.start is None else "local")
        reasons = () if outcome == "good" else ("Too few draws.",)
        flags = {"trustworthy": not reasons, "chains_disagree": outcome == "trapped"}
        return SimpleNamespace(sampler=plan.sampler, reasons=reasons, _audit=None, **flags)

    def compare(fits, others, reference, seed):
        judged = {"_judges": reference.trustworthy, "_challenge": None}
        return SimpleNamespace(**vars(reference), **judged), None

    monkeypatch.setattr(referee, "carry_out", carry_out)
    monkeypatch.setattr(referee, "compare_apart", compare)
    data = np.random.default_rng(0).standard_normal((50, series))
    fits = {"joint": sdfm.fit(Model(1), data)}
    chooser = referee.Referee(prepare(Model(factors), data), fits, Plan())
    assert chooser.decide(None).trustworthy
    assert asked == samplers.split()
    assert bool(chooser.notes) == (asked[-1] != "nuts")
