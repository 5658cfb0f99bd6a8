"""The commands that fit models: fit, validate and study."""

import os
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import sparse_dfm as sdfm
from sparse_dfm.cli.options import Modelling, Reading, Seed, Text, Texts, check_output
from sparse_dfm.cli.process import import_sparingly
from vi_engine.support.assistant import assistant, delegate
from vi_engine.support.errors import DataWarning, InputError
from vi_engine.support.files import check_writable

if TYPE_CHECKING:
    import pandas as pd

Folder = Annotated[Path, Option(help="The folder to write to.")]
Methods = Annotated[
    Texts,
    Option(
        "--method",
        "--methods",
        help="A function f(model, data, seed): [NAME=]module:function. Repeatable.",
    ),
]
AcrossPriors = Annotated[
    bool, Option("--across-priors", help="Let those methods have priors of their own.")
]
DOUBTFUL = 3
FOR_REPORTS = [f"sparse_dfm._validation.{x}" for x in ("workflow", "report", "plots.distributions")]
FOR_PLOTS = ("arviz", "matplotlib.backends.backend_svg", "vi_engine.result")


def _functions(items: Texts) -> dict[str, str] | None:
    """By name, which is the function's own unless one is given."""
    found: dict[str, str] = {}
    for item in items or ():
        name, _, address = item.rpartition("=")
        if (name := name or address.rpartition(":")[2]) in found:
            raise InputError(f"Two methods are called {name!r}. Name them: NAME=module:function.")
        found[name] = address
    return found or None


def finish_fit(result: "sdfm.Fit", out: Path) -> None:
    """Save and describe a fit. One that has not converged ends the command with status 3."""
    from vi_engine.posterior.store import write_stored
    from vi_engine.support.threads import workers

    with workers(result._threads) as team, result._holding_sample():
        stored = result._complete()
        # Threads may not share pandas' indexes, and writing looks nothing up in them.
        summary = team.submit(result.summary).result if team.threads > 1 else result.summary
        write_stored(stored, out)
        print(f"{summary()}\n\nSaved {out}")
    if not result.converged:
        raise Exit(DOUBTFUL)


def fit(
    file: Annotated[Path, Argument(help="The panel: CSV, TSV, xlsx, xls, Parquet or Stata.")],
    out: Annotated[Path, Option(help="The netCDF file to write.")],
    modelling: Modelling,
    reading: Reading,
    family: Annotated[str, Option(help="joint, or the paper's factorized.")] = "joint",
    search: Annotated[str, Option(help="full, long, or the paper's reruns or none.")] = "full",
    correction: Annotated[
        Text, Option(help="full, the joint family's default, or none for plain mean field.")
    ] = None,
    tolerance: Annotated[float | None, Option(help="The relative ELBO gain to stop at.")] = None,
    max_sweeps: Annotated[int, Option(help="The limit for each run.")] = 10_000,
    threads: Annotated[int | None, Option(help="How many cores to use.")] = None,
    seed: Seed = 0,
) -> None:
    """Fit a panel by variational inference."""
    check_output(out, file, reading.spec, modelling.inclusion, modelling.groups)
    data = _read_while_importing(reading, file)
    model = modelling.model(data, None)
    options: dict[str, Any] = {"family": family, "search": search, "seed": seed}
    options |= {"correction": correction}
    options |= {"tolerance": tolerance, "max_sweeps": max_sweeps, "threads": threads}
    finish_fit(modelling.choose(model, data, **options) or sdfm.fit(model, data, **options), out)


def _read_while_importing(reading: Reading, file: Path) -> "pd.DataFrame":
    paths = [*reading.files(file), *filter(None, [reading.spec])]
    if not all(map(os.path.isfile, paths)):  # a pipe can be read only once
        return reading.read(file)
    with assistant(shared=partial(import_sparingly, "vi_engine.model.model")):
        collect = delegate(partial(reading.read, file), _warn_again)
        import_module("vi_engine.fitting")
        return collect()


def _warn_again(warning: Warning) -> None:
    """One about the data is noted as said, so that the fit's own checks do not repeat it."""
    from vi_engine.model.intake.messages import warn

    if type(warning) is DataWarning:
        warn(str(warning))
    else:
        warnings.warn(warning, stacklevel=1)


def validate(
    out: Folder,
    modelling: Modelling,
    reading: Reading,
    file: Annotated[Path | None, Argument(help="The panel; by default the example.")] = None,
    sampler: Annotated[Text, Option(help="nuts, enumerated, gibbs or tempered.")] = None,
    methods: Methods = None,
    across_priors: AcrossPriors = False,
    chains: Annotated[int, Option(help="The number of chains.")] = 4,
    draws: Annotated[int, Option(help="Draws for each chain, before sampling on.")] = 1000,
    max_draws: Annotated[int | None, Option(help="The most draws for each chain.")] = None,
    seed: Seed = 0,
) -> None:
    """Fit a panel by VI and by MCMC, and report how far VI can be trusted."""
    if check_writable(out, folder=True).exists():
        check_output(out / "summary.csv", file, reading.spec, modelling.inclusion, modelling.groups)
    with assistant(*FOR_PLOTS, shared=partial(import_sparingly, *FOR_REPORTS)):
        data = _example(reading) if file is None else reading.read(file)
        model = modelling.model(data, 1)
        if chosen := modelling.choose(model, data, seed=seed):
            model = chosen.model
        result = sdfm.validate(
            model,
            data,
            out=out,
            sampler=sampler,
            methods=_functions(methods),
            across_priors=across_priors,
            chains=chains,
            draws=draws,
            max_draws=max_draws,
            seed=seed,
        )
    parts = [result.verdict, result.reference.summary(), *result.notes]
    print("\n\n".join([*parts, f"Open {out / 'report.html'}"]))
    if result.failures or not (result.comparison._judges and result.converged):
        raise Exit(DOUBTFUL)


def _example(reading: Reading) -> "pd.DataFrame":
    from importlib import resources

    if reading == Reading():
        return sdfm.example_panel()
    with resources.as_file(resources.files("sparse_dfm") / "example.csv") as path:
        return reading.read(path)


def study(
    specification: Annotated[
        str,
        Argument(help="A TOML file, or experiment1, experiment2, approximation or leaderboard."),
    ],
    out: Folder,
    methods: Methods = None,
    across_priors: AcrossPriors = False,
    only: Annotated[
        Texts, Option(help="Run just this problem or method of the study. Repeatable.")
    ] = None,
    replicates: Annotated[int | None, Option(help="How many for each cell.")] = None,
    jobs: Annotated[int | None, Option(help="How many local cores to use.")] = None,
    scheduler: Annotated[Text, Option(help="The address of a Dask scheduler.")] = None,
    keep: Annotated[bool, Option("--keep", help="Keep each method's InferenceData.")] = False,
    keep_references: Annotated[
        bool, Option(help="Keep the references, so that methods can be added later.")
    ] = True,
    references_only: Annotated[
        bool, Option("--references-only", help="Draw and keep the references, and fit nothing yet.")
    ] = False,
) -> None:
    """Run a study, or resume it."""
    result = sdfm.run_study(
        specification,
        out=out,
        replicates=replicates,
        jobs=jobs,
        scheduler=scheduler,
        methods=_functions(methods),
        across_priors=across_priors,
        only=only or None,
        keep=keep,
        keep_references=keep_references,
        references_only=references_only,
    )
    print(result.describe())
    if result.failed or result.unconverged or result.untrustworthy:
        raise Exit(DOUBTFUL)
