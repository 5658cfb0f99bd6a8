"""What a program can rely on, read from whichever sparse_dfm is on the path.

released.json is this file's output for a checkout of the release, commit 732786e:

    PYTHONPATH=CHECKOUT python tests/interface/survey.py > tests/interface/released.json

A survey is a tree of promises. A later one may have more keys, and more items in a list.
"""

import inspect
import json
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

import pandas as pd
import typer
import xarray as xr

import sparse_dfm as sdfm
from sparse_dfm.cli import app

PACKAGES = ("sparse_dfm", "validation", "reference_mcmc", "vi_engine", "vi_engine.model")
CONSTRUCTED = ("Model", "Prior")  # users get the other classes only as results
REQUIRED = "(required)"  # the one kind of list that may shrink, and may not grow
STUDY = {
    "replicates": 1,
    "grid": {
        "series": 5,
        "periods": 30,
        "factors": 1,
        "true_share": 1.0,
        "noise_share": [[0.2, 0.4]],
    },
    "methods": {"default": {}},
    "reference": {"sampler": "gibbs"},
}


def breaks(released, present, where=""):
    """A sentence for each promise of one survey that the other does not keep."""
    if isinstance(released, dict) and isinstance(present, dict):
        for key, promise in released.items():
            if key not in present:
                yield f"{where}/{key} is gone"
            elif key == REQUIRED:
                yield from (f"{where} now requires {x}" for x in present[key] if x not in promise)
            else:
                yield from breaks(promise, present[key], f"{where}/{key}")
    elif isinstance(released, list) and isinstance(present, list):
        yield from (f"{where}/{x} is gone" for x in released if x not in present)
    elif released != present:
        yield f"{where} was {released}, and is {present}"


def arguments(function):
    found = {REQUIRED: []}
    for position, x in enumerate(inspect.signature(function).parameters.values()):
        if x.kind in (x.VAR_POSITIONAL, x.VAR_KEYWORD):
            found[x.kind.description] = True
            continue
        found[x.name] = {} if x.kind is x.KEYWORD_ONLY else {"position": position}
        if x.kind is not x.POSITIONAL_ONLY:
            found[x.name]["keyword"] = True
        if x.default is x.empty:
            found[REQUIRED].append(x.name)
        else:
            plain = isinstance(x.default, str | int | float | tuple | None)
            found[x.name]["default"] = repr(x.default) if plain else type(x.default).__name__
    return found


def exported(name):
    value = getattr(sdfm, name)
    if not inspect.isclass(value) or name in CONSTRUCTED:
        return arguments(value)
    return {"is a": [x.__name__ for x in value.__mro__ if x.__module__ == "builtins"]}


def flags(command):
    found = {REQUIRED: []}
    positional = [x for x in command.params if x.param_type_name == "argument"]
    for x in command.params:
        names = (
            [f"argument {positional.index(x)}"] if x in positional else x.opts + x.secondary_opts
        )
        found[REQUIRED] += names * x.required
        for name in names:
            found[name] = {"takes a value": not getattr(x, "is_flag", False)}
            found[name] |= {"repeats": True} if x.multiple else {}
            found[name] |= {} if x.default is None else {"default": str(x.default)}
    return found


def declared():
    """The part of the interface that needs no computation."""
    top = typer.main.get_command(app)
    return {
        "names": {x: list(import_module(x).__all__) for x in PACKAGES},
        "calls": {name: exported(name) for name in sdfm.__all__},
        "commands": {"": flags(top)} | {name: flags(x) for name, x in top.commands.items()},
    }


def outline(value):
    """A value's labels, without its numbers."""
    if isinstance(value, pd.DataFrame):
        return {"columns": list(map(str, value.columns))}
    if isinstance(value, xr.DataArray):
        return {"dims": " ".join(value.dims)}
    if isinstance(value, xr.Dataset):
        return {"variables": {name: " ".join(x.dims) for name, x in value.variables.items()}}
    if isinstance(value, dict):
        return {"keys": list(value)}
    return arguments(value) if inspect.ismethod(value) else {}


def members(result):
    return {name: outline(getattr(result, name)) for name in dir(result) if name[0] != "_"}


def stored(result, path):
    result.save(path, draws=2, log_likelihood=True, posterior_predictive=True)
    tree = xr.load_datatree(path, engine="h5netcdf")
    attributes = {
        name: outline(json.loads(x)) if str(x).startswith("{") else {}
        for name, x in tree.attrs.items()
    }
    groups = {name: outline(x.to_dataset()) for name, x in tree.children.items()}
    return {"attributes": attributes, "groups": groups}


def files(folder):
    return {
        path.name: outline(pd.read_csv(path)) if path.suffix == ".csv" else {}
        for path in sorted(folder.iterdir())
    }


def computed(folder):
    """The members, columns and files of a small result of each kind."""
    truth = sdfm.simulate(series=4, periods=30, factors=1, true_share=1.0, noise_share=(0.2, 0.4))
    dates = pd.date_range("2000", periods=30, freq="MS", name="date")
    truth.data.set_axis(dates).to_csv(folder / "panel.csv")
    data = sdfm.read_panel(folder / "panel.csv")
    model = sdfm.Model(1, prior=sdfm.Prior(inclusion="learn"))
    checked = sdfm.validate(model, data, sampler="gibbs")
    earlier = sdfm.fit(model, data[:-1])
    fit, scores = earlier.update(data), checked.comparison.summary
    fit.to_csv(folder / "tables")
    tame = sdfm.Model(1, prior=sdfm.Prior(transition_variance=0.1, shock_df=8), standardize=False)
    results = (
        *(truth, model, model.prior, fit, fit.changes),
        *(checked, checked.reference, checked.comparison),
        earlier.news(data, target="y0", period="2002-06"),
        sdfm.maximum_likelihood(model, data),
        sdfm.rank_models(model, data, factors=[1]),
        sdfm.calibrate(tame, data, method="joint", replicates=2),
        sdfm.run_study(STUDY, out=folder / "study", jobs=1),
    )
    saved = checked.fits | {"updated": fit, "reference": checked.reference}
    return {
        "members": {type(x).__name__: members(x) for x in results},
        "returned": {
            "read_panel attrs": outline(data.attrs),
            "example_panel": outline(sdfm.example_panel()),
            "forecast": outline(fit.forecast()),
            "impulse_responses": outline(fit.impulse_responses()),
            "leading_series": outline(fit.leading_series()),
            "score": outline(sdfm.score(sdfm.fit(model, truth.data), truth)),
            "compare": {k: sorted(set(x)) for k, x in scores.groupby("quantity")["metric"]},
            "numpyro_inputs": outline(sdfm.numpyro_inputs(model, data)),
        },
        "stored": {name: stored(x, folder / f"{name}.nc") for name, x in saved.items()},
        "files": {name: files(folder / name) for name in ("tables", "study")},
    }


def written(survey, depth=0):
    """JSON with one line for each argument, flag or member."""
    if depth == 4 or not isinstance(survey, dict) or not survey or len(str(survey)) < 70:
        return json.dumps(survey, ensure_ascii=False)
    lines = (f'{" " * (depth + 1)}"{k}": {written(x, depth + 1)}' for k, x in survey.items())
    return "{\n" + ",\n".join(lines) + f"\n{' ' * depth}}}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        print(written({"declared": declared(), "computed": computed(Path(scratch))}))
