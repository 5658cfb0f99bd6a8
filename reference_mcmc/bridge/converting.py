"""Anyone's draws of `numpyro_model`, or of a variant of it, in the stored format."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from reference_mcmc.bridge.sites import DERIVED, Sites, parameters, site_shapes, with_indicators
from reference_mcmc.patterns import check_enumerable, enumerate_patterns
from vi_engine.model.model import Model
from vi_engine.model.problem import Problem, prepare
from vi_engine.posterior.draws import Draws, draws_to_dataset, labelled
from vi_engine.posterior.inference_data import to_inference_data
from vi_engine.posterior.store import Stored, in_schema, library_versions, store_problem
from vi_engine.support.errors import InputError, listing, whole_number

RANGES = {
    "noise_variance": ("positive", lambda x: x > 0),
    "shock_variance": ("positive", lambda x: x > 0),
    "inclusion_rate": ("between 0 and 1", lambda x: (x >= 0) & (x <= 1)),
    "error_persistence": ("strictly between -1 and 1", lambda x: np.abs(x) < 1),
    "included": ("0 or 1", lambda x: (x == 0) | (x == 1)),
}


def from_numpyro(draws: Any, model: Model, data: Any, *, seed: int = 0) -> Any:
    """Turn draws of `numpyro_model` into InferenceData that `compare` takes.

    The indicators are drawn exactly given the other sites, whatever `pattern` the draws hold.
    Draws with a site `loadings` (series, state) are taken as they are, and need only `path` beside
    it. Unless they also have `included` or `pattern`, they count as those of another prior.

    Args:
        draws: An `MCMC` that has run, or a dict of the sites' values over (draw,) or (chain, draw).
        model: The model that was given to `numpyro_inputs`.
        data: The data that were given to it.
        seed: Fixes the indicators.

    Returns:
        An `InferenceData` under ArviZ 0.23, and a `DataTree` under 1.x. Signs and the order of
        the factors are left as they were drawn.
    """
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    problem, (given, stats) = prepare(model, data), _contents(draws)
    sites, lead = _checked(problem, given)
    if "loadings" in sites:
        fields = _as_given(problem, sites)
    else:
        check_enumerable(problem, "from_numpyro")
        fields = with_indicators(problem, sites, rng).arrays()
    fields = {name: x.reshape(*lead, *x.shape[1:]) for name, x in fields.items()}
    absent: dict[str, Any] = dict.fromkeys(Draws.__dataclass_fields__)
    details = {"seed": seed, "versions": library_versions("jax", "numpy", "numpyro")}
    result = packaged(problem, "numpyro", details, Draws(**absent | fields), stats)
    if "included" not in fields:
        del result[1]["model"]
    return to_inference_data(*result)


def packaged(
    problem: Problem,
    kind: str,
    details: dict[str, Any],
    draws: Draws,
    stats: Sites,
    others: dict[str, xr.Dataset] | None = None,
) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """The groups and attributes of `draws` and their `stats` (chain, draw), with `others`."""
    stored = store_problem(problem, kind, details)
    groups = {"posterior": draws_to_dataset(problem, draws), **stored.groups}
    # ArviZ's plots look for `diverging` whatever made the draws.
    stats = {"diverging": np.zeros(draws.path.shape[:2], dtype=bool)} | stats
    groups["sample_stats"] = xr.Dataset(
        {name: labelled(problem, x, ("chain", "draw")) for name, x in stats.items()}
    )
    return in_schema(Stored(groups | (others or {}), stored.attrs), ()).groups, stored.attrs


def _contents(draws: Any) -> tuple[Mapping[str, Any], Sites]:
    """The sites, and those of the sampler's statistics that ArviZ knows."""
    if isinstance(draws, Mapping):
        return draws, {}
    if not hasattr(draws, "get_extra_fields"):
        raise InputError(
            f"draws must be an MCMC or a dict of the sites' draws, not {type(draws).__name__}. "
            "From SVI, give guide.sample_posterior(key, params, sample_shape=(1000,))."
        )
    if draws.last_state is None:
        raise InputError("This MCMC has no draws yet. Call its run method first.")
    extra = draws.get_extra_fields(group_by_chain=True)
    names = {
        "diverging": "diverging",
        "energy": "energy",
        "accept_prob": "acceptance_rate",
        "num_steps": "n_steps",
    }
    stats = {ours: np.asarray(extra[name]) for name, ours in names.items() if name in extra}
    return draws.get_samples(group_by_chain=True), stats


def _checked(problem: Problem, given: Mapping[str, Any]) -> tuple[Sites, tuple[int, ...]]:
    """The known sites in double precision over (draw,), and the numbers of chains and draws."""
    shapes = site_shapes(problem)
    variant = "loadings" in given
    needed = ["path"] if variant else list(shapes)
    if absent := [x for x in needed if x not in given and DERIVED.get(x) not in given]:
        raise InputError(
            f"The draws lack {listing(absent)}, which this model needs. They hold "
            f"{listing(given) or 'nothing'}. A variant of the model needs 'path' and 'loadings'."
        )
    parts = ("inclusion_rate", "error_persistence", "unit_intercept", "unit_noise_steps")
    if not variant and (extra := [x for x in parts if x in given and x not in shapes]):
        raise InputError(
            f"The draws have {listing(extra)}, which this model lacks. Give the Model that was "
            "given to numpyro_inputs."
        )
    shapes |= {DERIVED[name]: shapes[name] for name in DERIVED if name in shapes}
    if variant:
        shapes |= dict.fromkeys(("loadings", "included"), shapes["unit_slab"])
        shapes["pattern"] = shapes.pop("unit_slab")[:1]
    sites = {name: _numbers(name, given[name]) for name in shapes if name in given}
    lead = sites["path"].shape[:-2]
    for name, values in sites.items():
        if values.shape != lead + shapes[name] or len(lead) > 2:
            axes = f", after the axes {lead} that 'path' has" if name != "path" else ""
            raise InputError(
                f"Site {name!r} has shape {values.shape}. With this model and data it needs "
                f"{shapes[name]}{axes or ', after (draw,) or (chain, draw)'}."
            )
    if 0 in lead:
        raise InputError("There are no draws.")
    return {name: x.reshape(-1, *shapes[name]) for name, x in sites.items()}, (1, 1, *lead)[-2:]


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        values = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"Site {name!r} must be an array of numbers.") from None
    for rule, holds in (("finite", np.isfinite), RANGES.get(name, ("finite", np.isfinite))):
        if not (good := holds(values)).all():
            raise InputError(f"Site {name!r} must be {rule}, but holds {values[~good][0]}.")
    return values


def _as_given(problem: Problem, sites: Sites) -> Sites:
    fields = parameters(problem, sites)
    if "included" in fields:
        fields["included"] = fields["included"].astype(np.int8)
    elif "pattern" in sites:
        check_enumerable(problem, "from_numpyro")
        patterns, _ = enumerate_patterns(problem.hyper.inclusion)
        if not np.isin(sites["pattern"], np.arange(patterns.shape[1])).all():
            raise InputError(f"Site 'pattern' must be whole, from 0 to {patterns.shape[1] - 1}.")
        chosen = patterns[np.arange(len(patterns)), sites["pattern"].astype(int)]
        fields["included"] = chosen.astype(np.int8)
    return fields
