"""What the commands that use a saved fit share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import sparse_dfm as sdfm
from sparse_dfm.cli.fitting import DOUBTFUL
from sparse_dfm.cli.options import Texts
from vi_engine.support.errors import InputError

Saved = Annotated[Path, Argument(help="A file that fit or update wrote.")]
Table = Annotated[Path | None, Option(help="The CSV file to write.")]
Level = Annotated[float, Option(help="The probability inside the intervals.")]
Renamed = Annotated[Texts, Option(help="Series with new names and other values: OLD=NEW.")]


def load_fit(path: Path, needed_by: str = "this command") -> "sdfm.Fit":
    result = sdfm.load(path)
    if not isinstance(result, sdfm.Fit):
        raise InputError(f"{path} holds an MCMC reference, and {needed_by} needs a fit.")
    return result


def remembered(fit: "sdfm.Fit", renamed: dict[str, str]) -> dict[str, Any]:
    """How the fit's file was read, with the renamed series under their new names."""
    options = dict(fit.data.attrs.get("reading", {}))
    for key in options.keys() & {"spec", "transforms"}:
        options[key] = {renamed.get(name, name): value for name, value in options[key].items()}
    if "series" in options:
        options["series"] = [renamed.get(name, name) for name in options["series"]]
    return options


def exit_if_doubtful(result: "sdfm.Fit | sdfm.Reference") -> None:
    if not (result.converged if isinstance(result, sdfm.Fit) else result.trustworthy):
        print("The saved result had not converged, so these figures are doubtful.")
        raise Exit(DOUBTFUL)
