"""ArviZ's plots and statistics on our output, called as docs/arviz.md says, under either version.

As a program, it tries them all on the files that it is given. It needs no test runner.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from matplotlib import pyplot

import sparse_dfm as sdfm
from vi_engine.posterior.inference_data import import_arviz, is_legacy_arviz

az = import_arviz()
ALL = {"log_likelihood": True, "posterior_predictive": True, "prior": True}
FEW = {"var_names": ["shock_variance", "transition"]}
OBSERVED = {"var_names": ["y_observed"]}


def pit(idata):
    """The LOO-PIT of each observed value."""
    if is_legacy_arviz():
        return np.asarray(az.loo_pit(idata, y="y_observed"))
    return az.loo_pit(idata)["y_observed"].values


def sensitivity_to_the_slab(idata):
    """Draws with no loading tie in their slab density, and ArviZ refuses a tail of ties."""
    empty = (idata["posterior"]["loadings"] == 0).all(["series", "factor", "lag"]).mean()
    names = ["loadings"] if empty < 0.1 else ["loadings", "noise_variance"]
    return az.psense(idata, group_var_names=names, **FEW)


def on_few(*names):
    return {name: lambda d, name=name: getattr(az, name)(d, **FEW) for name in names}


def on_all(*names):
    return {name: lambda d, name=name: getattr(az, name)(d) for name in names}


SHARED = {
    **on_few("summary", "ess", "rhat", "mcse", "hdi", "extract"),
    **on_few("plot_autocorr", "plot_ess", "plot_forest", "plot_mcse", "plot_pair"),
    **on_few("plot_parallel", "plot_rank", "plot_trace"),
    "loo": lambda d: az.loo(d, pointwise=True).pareto_k,
    "loo_pit": pit,
    "compare": lambda d: az.compare({"a": d, "b": d})["weight"],
    "plot_compare": lambda d: az.plot_compare(az.compare({"a": d, "b": d})),
    "plot_khat": lambda d: az.plot_khat(az.loo(d, pointwise=True)),
}
LEGACY = {
    **on_few("plot_density", "plot_posterior", "plot_violin", "plot_dist_comparison", "psens"),
    "psens of the likelihood": lambda d: az.psens(d, component="likelihood", **FEW),
    "waic": lambda d: az.waic(d).elpd_waic,
    "plot_elpd": lambda d: az.plot_elpd({"a": d, "b": d}),
    "plot_loo_pit": lambda d: az.plot_loo_pit(d, y="y_observed"),
    "plot_loo_pit as an ECDF": lambda d: az.plot_loo_pit(d, y="y_observed", ecdf=True),
    "plot_ppc": lambda d: az.plot_ppc(d, num_pp_samples=10),
    "plot_ppc of the prior": lambda d: az.plot_ppc(
        d, group="prior", kind="cumulative", num_pp_samples=10, **OBSERVED
    ),
    "plot_bpv": lambda d: az.plot_bpv(d, **OBSERVED),
    "plot_bpv of a statistic": lambda d: az.plot_bpv(d, kind="t_stat", t_stat="std", **OBSERVED),
    "plot_hdi": lambda d: az.plot_hdi(
        d.posterior["time"], d.posterior["factors"].isel(factor=0), smooth=False
    ),
    "plot_ts": lambda d: az.plot_ts(d.isel(series=0), "y", y_hat="y", num_samples=5),
    "plot_dist": lambda d: az.plot_dist(d.posterior["shock_variance"].values.ravel()),
    "plot_kde": lambda d: az.plot_kde(d.posterior["shock_variance"].values.ravel()),
    "plot_dot": lambda d: az.plot_dot(d.posterior["shock_variance"].values.ravel()),
    "plot_ecdf": lambda d: az.plot_ecdf(d.posterior["shock_variance"].values.ravel()),
    "r2_score": lambda d: az.r2_score(
        d.observed_data["y_observed"].values,
        az.extract(d, "posterior_predictive", var_names="y_observed").values.T,
    ),
}
MODERN = {
    **on_few("eti", "kde", "histogram", "qds", "mean", "median", "mode", "psense"),
    **on_few("plot_dist", "plot_ridge", "plot_trace_dist", "plot_rank_dist", "plot_ess_evolution"),
    **on_few("plot_prior_posterior", "plot_psense_dist", "plot_psense_quantities"),
    **on_few("plot_dgof", "plot_dgof_dist"),
    **on_all("plot_loo_pit", "plot_ppc_pit", "plot_convergence_dist"),
    **{
        name: lambda d, name=name: getattr(az, name)(d, **OBSERVED)
        for name in (
            *("plot_ppc_dist", "plot_ppc_dist_pit", "plot_ppc_tstat", "plot_ppc_interval"),
            "plot_loo_interval",
        )
    },
    "plot_ppc_dist of the prior": lambda d: az.plot_ppc_dist(
        d, group="prior_predictive", kind="ecdf", num_samples=10, **OBSERVED
    ),
    "ecdf": lambda d: az.ecdf(d["posterior"].dataset, **FEW),
    "plot_pair_focus": lambda d: az.plot_pair_focus(d, d["sample_stats"]["lp"], **FEW),
    "psense_summary": lambda d: az.psense_summary(d, **FEW)[["prior", "likelihood"]],
    "psense of one prior": sensitivity_to_the_slab,
    "diagnose": lambda d: az.diagnose(d, **FEW),
    "thin": lambda d: az.thin(d, factor=2, **FEW),
    "ci_in_rope": lambda d: az.ci_in_rope(d, rope=(-0.1, 0.1), **FEW),
    "wasserstein": lambda d: az.wasserstein(d, d, num_samples=50, **FEW),
    "loo_expectations": lambda d: az.loo_expectations(d, var_name="y_observed")[0],
    "loo_metrics": lambda d: az.loo_metrics(d, var_name="y_observed").mean,
    "loo_score": lambda d: az.loo_score(d, var_name="y_observed").mean,
    "loo_r2": lambda d: az.loo_r2(d, var_name="y_observed", n_simulations=50).mean,
    "loo_influence": lambda d: az.loo_influence(d, var_names="y_observed")[0],
    "loo_subsample": lambda d: az.loo_subsample(d, observations=20).elpd,
    "metrics": lambda d: az.metrics(d, var_name="y_observed").mean,
}
OF_NUTS = on_all("plot_energy", "bfmi")
CALLS = SHARED | (LEGACY if is_legacy_arviz() else MODERN)


def check(name, idata, calls=CALLS):
    """A plot draws something, and a statistic is finite."""
    with warnings.catch_warnings(action="ignore"):
        try:
            found = calls[name](idata)
            if "plot" in name:
                axes = [ax for k in pyplot.get_fignums() for ax in pyplot.figure(k).axes]
                assert any(ax.has_data() for ax in axes), name
                return
        finally:
            pyplot.close("all")
    if isinstance(found, xr.DataTree):
        found = found.to_dataset()
    for values in found.values() if isinstance(found, xr.Dataset) else [found]:
        assert np.size(values) and np.isfinite(np.asarray(values, dtype=float)).all(), name


if __name__ == "__main__":
    pyplot.switch_backend("agg")
    for path in sys.argv[1:]:
        data = sdfm.load(path).to_inference_data(**ALL)
        for call in CALLS:
            check(call, data)
            print(call)
