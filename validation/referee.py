"""Finding a reference that can judge the fits: a global one if possible, and else a local one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from reference_mcmc.modes.leads import Leads, some_draws
from reference_mcmc.patterns import check_enumerable
from reference_mcmc.result import Reference
from reference_mcmc.sampling import Plan, carry_out
from vi_engine.model.model import error_options
from vi_engine.model.problem import Problem
from vi_engine.support.errors import InputError

from .comparison.metrics import MIN_DRAWS
from .comparison.posteriors import Posterior
from .comparison.result import Comparison
from .methods.trial import compare_apart

PILOT_CHAINS = 8
PILOT_DRAWS = (250, 1000)
# Work is counted in series × periods × states, to which the time of a sweep is about proportional.
# Limits in work, unlike limits in seconds, leave the result to the seed alone.
# A chain's budget is so much work, up to so many draws. For Gibbs it is a few minutes on two cores.
# NUTS gets less, since Gibbs can take over.
BUDGETS = {"gibbs": (1.2e10, 64_000), "nuts": (3.2e7, 8000)}
TEMPERED_WORK = 10_000  # of one sweep; the ladder has up to 200 rungs
ERRORS_WORK = 10  # how many times as long a sweep takes with the options for real errors
CROSSABLE = 300.0  # squared standard errors between two modes' log noise variances


@dataclass(eq=False)
class Referee:
    """Draws references for one problem. Each run answers to the fits and to all earlier searches.

    Attributes:
        plan: The user's options. Its sampler is ignored.
        notes: What was decided on the way.
        others: The results of users' methods. They are judged, and may show that a run lacks mass.
        before_comparing: Is given each reference with which the fits are about to be compared.
    """

    problem: Problem
    fits: Mapping[str, Any]
    plan: Plan
    notes: list[str] = field(default_factory=list)
    others: Mapping[str, Posterior] = field(default_factory=dict)
    before_comparing: Callable[[Reference], Any] | None = None
    leads: Leads = field(init=False)
    named: bool = field(init=False, default=False)  # the user chose the sampler

    def __post_init__(self) -> None:
        self.leads = Leads([some_draws(fit, self.plan.seed) for fit in self.fits.values()])

    def decide(self, sampler: str | None) -> Comparison:
        """The fits' comparison with the best reference to be had, from `sampler` if it is named."""
        self.named = sampler is not None
        reference = self._run(sampler) if sampler else self._choose()
        comparison = self._compare(reference) if reference.trustworthy else None
        if comparison and not comparison.trustworthy:
            self.notes.append(
                "A fit showed that the first reference lacked mass, so it was redone."
            )
            reference = self._run(reference.sampler)
            comparison = self._compare(reference) if reference.trustworthy else None
        if comparison and comparison.trustworthy:
            return comparison
        reasons = comparison.reasons if comparison else reference.reasons
        if sampler is None or (sampler != "tempered" and (comparison or _parted(reference))):
            local = self._compare(self._run(sampler or "gibbs", local=True))
            if local._judges:
                self.notes.append(f"There is no global reference. {_failure(reference, reasons)}.")
                return local
            self.notes.append("Chains that began in the fit's mode did not converge either.")
        if sampler and sampler != "tempered" and reference.chains_disagree:
            self.notes.append("The chains disagree. The tempered sampler can cross between modes.")
        return comparison or self._compare(reference)

    def _choose(self) -> Reference:
        """NUTS where it is practical, else Gibbs, and then tempering where that can help."""
        pilot = None
        if obstacle := self._against_nuts():
            self.notes.append(obstacle)
            reference = self._run("gibbs")
        else:
            # With one state NUTS takes seconds. With more, it is worth a look before it starts.
            pilot = self._pilot() if self.problem.model.states > 1 else None
            reference = pilot if pilot and _parted(pilot) else self._run("nuts")
        if reference.trustworthy:
            return reference
        if reference.sampler == "nuts" and not _lacks_modes(reference):
            self.notes.append(f"{_failure(reference, reference.reasons)}, so Gibbs was tried.")
            reference = self._run("gibbs")
        elif reference is pilot and self._crossable():
            self.notes.append(
                f"{PILOT_CHAINS} short Gibbs chains found several modes, so NUTS was not tried."
            )
            reference = self._run("gibbs")
        if reference.trustworthy or not self._crossable() or self._work > TEMPERED_WORK:
            return reference
        self.notes.append(
            f"{_failure(reference, reference.reasons)}, so the tempered sampler, which crosses "
            "between modes, was tried."
        )
        return self._run("tempered")

    def _against_nuts(self) -> str | None:
        if error_options(self.problem.model):
            return "Gibbs was used, as NUTS is far slower with this model's errors."
        try:
            check_enumerable(self.problem, "nuts")
        except InputError:
            return "The patterns of loadings are too many for NUTS to sum over."
        return None

    def _pilot(self) -> Reference:
        """Short Gibbs chains. Those that are only slow to mix come to agree in the longer run."""
        for length in sorted({min(self.plan.draws, x) for x in PILOT_DRAWS}):
            length = max(length, MIN_DRAWS // PILOT_CHAINS)
            pilot = self._run("gibbs", chains=PILOT_CHAINS, draws=length, max_draws=length)
            if not _parted(pilot):
                break
        return pilot

    @property
    def _work(self) -> int:
        model = self.problem.model
        work = self.problem.panel.values.size * model.states
        return work * (ERRORS_WORK if error_options(model) else 1)

    def _crossable(self) -> bool:
        """The ladder holds the noise variances, so it crosses best where modes agree on them."""
        modes = self.leads.modes
        weighty = [x for x in modes if not modes[0].outweighs(x)]
        return all(modes[0].region.noise_distance(x.region) < CROSSABLE for x in weighty)

    def _run(self, sampler: str, *, local: bool = False, **changes: Any) -> Reference:
        plan, leads = replace(self.plan, sampler=sampler, **changes), self.leads
        if sampler in BUDGETS and plan.max_draws is None and not (sampler == "nuts" and self.named):
            work, most = BUDGETS[sampler]
            plan = replace(plan, max_draws=max(min(int(work / self._work), most), plan.draws))
        if local:
            best = max(reversed(list(self.fits.values())), key=lambda fit: fit.elbo)
            leads = leads.within(best, plan.seed)
        reference = carry_out(plan, self.problem, leads)
        if reference._audit is not None:
            self.leads = replace(self.leads, modes=reference._audit.modes)
        return reference

    def _compare(self, reference: Reference) -> Comparison:
        if self.before_comparing:
            self.before_comparing(reference)
        sources = {**self.fits, **self.others}
        comparison, _ = compare_apart(sources, self.others, reference, self.plan.seed)
        assert comparison is not None  # our own fits are never left out
        if comparison._challenge is not None:
            found = [x for x in comparison._challenge.audit.wanting if x.vectors is not None]
            modes = sorted([*self.leads.modes, *found], key=lambda x: -x.log_mass)
            self.leads = replace(self.leads, modes=modes)
        return comparison


def _lacks_modes(reference: Reference) -> bool:
    return reference._audit is not None and bool(reference._audit.wanting)


def _parted(reference: Reference) -> bool:
    """Whether modes, and not just too few draws, speak against the run."""
    return reference.chains_disagree or _lacks_modes(reference)


def _failure(reference: Reference, reasons: tuple[str, ...]) -> str:
    listed = "; ".join(reason.rstrip(".") for reason in reasons)
    return f"The {reference.sampler} run failed its checks ({listed})"
