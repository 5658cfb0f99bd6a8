"""The whole job: fit each family, draw a reference, compare them and write it all down."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import vi_engine
from reference_mcmc.sampling import MOST_CHAINS, Plan
from vi_engine.model.model import Model
from vi_engine.support.errors import InputError, one_of, whole_number
from vi_engine.support.files import PathLike, check_writable, write_atomically
from vi_engine.support.tables import write_table

from .choices import FAMILIES, SAMPLERS
from .comparison.metrics import MIN_DRAWS
from .comparison.scoring import Comparison
from .referee import Referee


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """Fits, their reference and the comparison.

    Attributes:
        fits: The fits: "factorized", "joint" and "corrected", or those that were asked for.
        comparison: Their scores against the reference.
        notes: What was decided on the way, such as a change of sampler.
    """

    fits: dict[str, Any]
    comparison: Comparison
    notes: tuple[str, ...]

    @property
    def reference(self) -> Any:
        """The MCMC reference."""
        return self.comparison.reference

    @property
    def summary(self) -> pd.DataFrame:
        """One row for each family, quantity and metric."""
        return self.comparison.summary

    @property
    def verdict(self) -> str:
        """A paragraph on each family, or only the reasons to distrust the reference."""
        return self.comparison.verdict

    @property
    def trustworthy(self) -> bool:
        """Whether the reference passed all its checks. A local one may have: see its `scope`."""
        return self.comparison.trustworthy

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return all(fit.converged for fit in self.fits.values())

    def __repr__(self) -> str:
        return "\n\n".join([repr(self.comparison), *self.notes])


def validate(
    model: Model,
    data: Any,
    *,
    out: PathLike | None = None,
    sampler: str | None = None,
    families: Sequence[str] = ("factorized", "joint"),
    chains: int = 4,
    draws: int = 1000,
    max_draws: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Validation:
    """Fit `model` by VI and by MCMC, and say how far the two agree.

    Args:
        model: The model.
        data: The panel, time by series.
        out: A folder for reference.nc, vi-RUNG.nc, summary.csv and report.html.
        sampler: By default "nuts" where it can enumerate and "gibbs" beyond or if that fails, then
            "tempered" on a small problem. A named sampler is kept. Where no global reference is
            to be had, the verdict rests on a local one, from chains that start in the fit's mode.
        families: "factorized" is the paper's method. "joint" gives two fits: the plain mean-field
            one under that name, and the default of `fit` as "corrected".
        chains: The number of chains.
        draws: The draws of each chain, before any that convergence calls for.
        max_draws: The most draws of each chain.
        seed: Seeds the fits, the reference and the comparison.
        progress: Show progress bars on a terminal.

    Returns:
        A `Validation`: the fits, the reference, their comparison and its `verdict`.
    """
    families = _check_families(families)
    if sampler is not None:
        one_of("sampler", sampler, SAMPLERS)
    chains = whole_number("chains", chains, 1, MOST_CHAINS)
    draws = whole_number("draws", draws, max(4, -(-MIN_DRAWS // chains)))
    if max_draws is not None:
        max_draws = whole_number("max_draws", max_draws, draws)
    seed = whole_number("seed", seed, 0)
    if out is not None and check_writable(out, folder=True).exists():
        names = [*families, *["corrected"] * ("joint" in families)]
        for name in ("reference.nc", *map(_fit_file, names), "summary.csv", "report.html"):
            check_writable(Path(out) / name)

    shared: dict[str, Any] = {"seed": seed, "progress": progress}
    fits = {
        x: vi_engine.fit(model, data, family=x, search=FAMILIES[x], correction="none", **shared)
        for x in families
    }
    if "joint" in fits:
        fits["corrected"] = fits["joint"]._with_correction("full", None)
    plan = Plan(chains=chains, draws=draws, max_draws=max_draws, **shared)
    referee = Referee(next(iter(fits.values()))._problem, fits, plan)
    comparison = referee.decide(sampler)
    validation = Validation(fits, comparison, tuple(referee.notes))
    if out is not None:
        _write(validation, Path(out))
    return validation


def _check_families(families: Any) -> list[str]:
    names = [families] if isinstance(families, str) else families
    names = list(names) if isinstance(names, Iterable) else []
    if not names:
        raise InputError(f"families must name at least one family, not {families!r}.")
    return list(dict.fromkeys(one_of("families", name, tuple(FAMILIES)) for name in names))


def _fit_file(family: str) -> str:
    return f"vi-{family}.nc"


def _write(validation: Validation, folder: Path) -> None:
    """Finish every file beside the folder's own, and only then move them over the old ones."""
    from .report import render_report

    page = render_report(validation.comparison, validation.notes)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", suffix=".partial", dir=folder) as name:
            staging = Path(name)
            validation.reference.save(staging / "reference.nc")
            for family, fit in validation.fits.items():
                fit.save(staging / _fit_file(family))
            write_table(validation.summary, staging / "summary.csv")
            write_atomically(staging / "report.html", page)
            for file in list(staging.iterdir()):
                if (folder / file.name).exists():
                    shutil.copymode(folder / file.name, file)
                os.replace(file, folder / file.name)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error
