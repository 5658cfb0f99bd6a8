"""The methods and the references of a specification."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from vi_engine.correction.choice import chosen_correction
from vi_engine.fitting import FAMILIES, SEARCHES
from vi_engine.model.prior import Prior, encode_prior
from vi_engine.support.errors import InputError, fraction, one_of, whole_number

from ..choices import SAMPLERS
from ..comparison.metrics import MIN_DRAWS
from ..methods.function import Function, within
from ..methods.names import check_distinct, check_name
from .cells import AnyCell, RealPanel
from .design import EXACT, OWN, Method
from .modelling import digest, read_options
from .tables import as_list, check_keys, flag, share

SAMPLING = ("sampler", "chains", "draws", "max_draws", "warmup", "thin")
# The key that tells each kind of method, and its other keys. The default is a variational fit.
KINDS = {
    "function": ("function", "across_priors"),
    "sampler": SAMPLING,
    "guide": ("guide", "steps", "particles", "learning_rate", "draws", "collapse"),
}
FITTING = ("family", "search", "correction")


def read_methods(
    tables: Any, functions: Mapping[str, Function], cells: Sequence[AnyCell], home: Path | None
) -> list[Method]:
    """Those of the specification, and then the further `functions`."""
    if not isinstance(tables, Mapping) or not (tables or functions):
        raise InputError("it needs a named table for each method, such as [methods.default].")
    inclusions = [
        encode_prior(x.model.prior)["inclusion"] for x in cells if isinstance(x, RealPanel)
    ]
    usual = OWN if any(x != Prior.inclusion for x in inclusions) else Prior.inclusion
    methods = []
    for name, table in (*tables.items(), *functions.items()):
        with within(f"method {name!r}"):
            if check_name(name).lower().startswith(EXACT):
                raise InputError(f"names that begin with {EXACT} are the references' own.")
            if callable(table) or isinstance(table, str | Function):
                table = {"function": table}
            method = _method(name, table, usual, home)
            if method.inclusion == "true_share" and inclusions:
                raise InputError('a real panel has no "true_share". Give inclusion a number.')
            methods.append(method)
    check_distinct(x.name for x in methods)
    return methods


def _method(name: str, table: Any, usual: Any, home: Path | None) -> Method:
    kind = next((x for x in KINDS if isinstance(table, Mapping) and x in table), "")
    others = () if kind else (*KINDS, "maximum_likelihood")
    check_keys(table, (*KINDS.get(kind, FITTING), "inclusion", "model", *others))
    with within("model"):
        options = read_options(table.get("model", {}))
    if "maximum_likelihood" in table:
        if table["maximum_likelihood"] is not True or table.keys() - {
            "maximum_likelihood",
            "model",
        }:
            raise InputError("maximum_likelihood must be true, and the only key beside model.")
        return Method(name, options=options)
    inclusion = OWN if "inclusion" in options.get("prior", {}) else usual
    if "inclusion" in table:
        inclusion = share("inclusion", table["inclusion"], "learn", "true_share")
    method = Method(name, inclusion=inclusion, options=options)
    if kind == "function":
        given, across = table["function"], flag("across_priors", table.get("across_priors", False))
        function = given if isinstance(given, Function) else Function.of(given, home)
        return replace(method, users=True, function=function, across_priors=across)
    if kind == "sampler":
        run = _sampling(table)
        return replace(method, sample={"max_draws": run["draws"]} | run)
    if kind == "guide":
        return replace(method, svi=_stochastic(table))
    family = one_of("family", table.get("family", "joint"), FAMILIES)
    correction = table.get("correction")
    return replace(
        method,
        family=family,
        search=one_of("search", table.get("search", "full"), SEARCHES),
        correction=correction
        if correction is None
        else chosen_correction(correction, family, None),
    )


def _sampling(table: Mapping[str, Any]) -> dict[str, Any]:
    sampler = one_of("sampler", table.get("sampler"), SAMPLERS)
    chains = whole_number("chains", table.get("chains", 4), 1)
    draws = whole_number("draws", table.get("draws", 1000), max(4, -(-MIN_DRAWS // chains)))
    least = {"max_draws": draws, "warmup": 0, "thin": 1}
    rest = {key: whole_number(key, table[key], least[key]) for key in least if key in table}
    return {"sampler": sampler, "chains": chains, "draws": draws, **rest}


def _stochastic(table: Mapping[str, Any]) -> dict[str, Any]:
    from reference_mcmc.stochastic.guides import GUIDES  # it loads JAX

    least = {"steps": 1, "particles": 1, "draws": MIN_DRAWS}
    options: dict[str, Any] = {"guide": one_of("guide", table["guide"], list(GUIDES))}
    options |= {key: whole_number(key, table[key], least[key]) for key in least if key in table}
    if "learning_rate" in table:
        options["learning_rate"] = fraction("learning_rate", table["learning_rate"])
    if "collapse" in table:
        options["collapse"] = flag("collapse", table["collapse"])
    return options


def read_references(tables: Any) -> tuple[dict[str, Any], ...]:
    references = []
    for number, table in enumerate(as_list(tables), 1):
        with within(f"reference {number}"):
            check_keys(table, SAMPLING)
            references.append(_sampling(table))
    return tuple(references)


def references_of(methods: Sequence[Method]) -> list[Method]:
    """A method that stands for each of the references that `methods` need."""
    exact = {}
    for x in methods:
        if x.judged:
            name = f"{EXACT}{x.inclusion}" + (f"-{digest(x.options)}" if x.options else "")
            exact[name] = Method(name, inclusion=x.inclusion, options=x.options)
    return list(exact.values())
