"""The unknowns of real errors, given which every series is still a conjugate regression.

ρ quasi-differences a series and its regressors. The volatility h, and the Gamma weight λ that makes
a normal into a Student-t, give each row the precision λ exp(−h). In a gap the unknown error takes
the place of the value, with no regressors. The coordinates are atanh ρ, the errors in the gaps,
ln λ, and the volatilities' steps in units of their prior sd. As in `collapsed`, the functions take
NumPy or JAX arrays with any leading axes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import Draws

Array = Any  # of NumPy or of JAX

BY_FACTOR = ("shock_steps", "shock_log_weights")  # the coordinates that are (rows, r)


class Cells(NamedTuple):
    """Where the entries of a vector lie in a panel (T, n)."""

    entry: Array
    used: Array  # 0 or 1

    def spread(self, vector: Array) -> Array:
        return vector[..., self.entry] * self.used


class Layout(NamedTuple):
    """The series' own steps over (T, n), and the prior's constants."""

    counted: Cells  # those with an error: observed, or in a gap
    gaps: Cells
    stepping: Cells  # each step but the first
    previous: Array  # the row of the step before
    share: Array  # of a cell in the mean over the series' steps
    step_sd: Array  # (n,)
    shock_step_sd: Array  # ()
    shock_period: Array  # (L − order,): the period whose volatility a shock has
    half_df: Array  # ()
    weight_constant: Array  # (): that of the density of ln λ


class Whitening(NamedTuple):
    noise_precision: Array  # (..., T, n), zero in a cell that has no error
    shock_precision: Array  # (..., L − order, r)
    log_density: Array  # (...): the coordinates' log prior, and half the sum of the log precisions
    drawn: dict[str, Array]  # the fields of `Draws` that the coordinates fix


def layout_of(problem: Problem) -> Layout:
    steps, prior, periods = problem.steps, problem.model.prior, len(problem.panel.values)
    masks = problem.panel.observed | steps.gaps, steps.gaps, steps.previous >= 0
    counted, gaps, stepping = (Cells((x.cumsum().reshape(x.shape) - 1) * x, 1.0 * x) for x in masks)
    half = prior.tail_df / 2
    return Layout(
        counted=counted,
        gaps=gaps,
        stepping=stepping,
        previous=steps.previous.clip(0),
        share=steps.active / steps.active.sum(axis=0).clip(1),
        step_sd=np.sqrt(prior.volatility_variance * steps.every),
        shock_step_sd=np.sqrt(prior.volatility_variance),
        shock_period=np.arange(problem.shapes.order - problem.presample, periods).clip(0),
        half_df=np.array(half),
        weight_constant=np.array(half * math.log(half) - math.lgamma(half)),
    )


def coordinates_of(problem: Problem, draw: Draws) -> dict[str, np.ndarray]:
    """Those of one draw, with weights of one. What it lacks is at zero."""
    model, layout, found = problem.model, layout_of(problem), {}
    (periods, n), r, given = problem.panel.values.shape, model.factors, draw.arrays()
    if model.error_lags:
        rho = given.get("error_persistence", np.zeros(n))
        found["atanh_persistence"] = np.arctanh(rho.clip(-0.999, 0.999))
        found["gap_errors"] = given.get("gap_errors", np.zeros(problem.steps.gaps.sum()))
    if model.volatility == "stochastic":
        h = given.get("noise_log_volatility", np.zeros((periods, n)))
        steps = (h - np.take_along_axis(h, layout.previous, axis=0)) / layout.step_sd
        found["noise_steps"] = steps[layout.stepping.used > 0]
        h = given.get("shock_log_volatility", np.zeros((periods, r)))
        found["shock_steps"] = np.diff(h, axis=0) / layout.shock_step_sd
    if model.tails == "student":
        found["noise_log_weights"] = np.zeros(int(layout.counted.used.sum()))
        found["shock_log_weights"] = np.zeros((len(layout.shock_period), r))
    return {name: x.astype(float) for name, x in found.items() if x.size}


def whitening_at(
    position: dict[str, Array], path: Array, layout: Layout | None
) -> Whitening | None:
    """What the coordinates in `position` imply. None for the paper's errors, which have none."""
    if layout is None:
        return None
    xp, lead, r = path.__array_namespace__(), path.shape[:-2], path.shape[-1]
    noise = xp.zeros((*lead, *layout.share.shape))  # the logarithms of the precisions
    shock, total, drawn = xp.zeros((*lead, len(layout.shock_period), r)), 0.0, {}

    def summed(values: Array) -> Array:
        return values.reshape(*lead, -1).sum(axis=-1)

    if (x := position.get("atanh_persistence")) is not None:
        drawn["error_persistence"] = xp.tanh(x)
        log_slope = 2 * (math.log(2) - xp.logaddexp(x, -x))  # ln(1 − ρ²), the Jacobian's too
        noise += log_slope[..., None, :] * (1 - layout.stepping.used)
        total += summed(log_slope - math.log(2))
    if "gap_errors" in position:
        drawn["gap_errors"] = position["gap_errors"]
    if (x := position.get("shock_steps")) is not None:
        walk = xp.concatenate([xp.zeros((*lead, 1, r)), xp.cumsum(x, axis=-2)], axis=-2)
        h = layout.shock_step_sd * (walk - walk.mean(axis=-2, keepdims=True))
        shock -= h[..., layout.shock_period, :]
        drawn |= {"shock_log_volatility": h, "noise_log_volatility": xp.zeros_like(noise)}
        total -= summed(x**2 + math.log(2 * math.pi)) / 2
    if (x := position.get("noise_steps")) is not None:
        walk = layout.step_sd * xp.cumsum(layout.stepping.spread(x), axis=-2)
        drawn["noise_log_volatility"] = walk - (walk * layout.share).sum(axis=-2, keepdims=True)
        noise -= drawn["noise_log_volatility"]
        total -= summed(x**2 + math.log(2 * math.pi)) / 2
    if "shock_log_weights" in position:
        for x in position["noise_log_weights"], position["shock_log_weights"]:
            total += summed(layout.half_df * (x - xp.exp(x)) + layout.weight_constant)
        noise += layout.counted.spread(position["noise_log_weights"])
        shock += position["shock_log_weights"]
    total += (summed(noise * layout.counted.used) + summed(shock)) / 2
    return Whitening(xp.exp(noise) * layout.counted.used, xp.exp(shock), total, drawn)


def whitened_moments(x: Array, values: Array, errors: Whitening, layout: Any) -> Array:
    """Σ_t w v v′ (..., k + 1, k + 1, n), for v the quasi-differences of (x_t, y_t).

    The regressors `x` (..., k, T, n) and the `values` (T, n) are zero where these are missing.
    """
    xp, drawn = x.__array_namespace__(), errors.drawn
    if "gap_errors" in drawn:
        values = values + layout.gaps.spread(drawn["gap_errors"])
    last = xp.broadcast_to(values[..., None, :, :], (*x.shape[:-3], 1, *x.shape[-2:]))
    rows = xp.concatenate([x, last], axis=-3)
    if "error_persistence" in drawn:
        slope = drawn["error_persistence"][..., None, None, :] * layout.stepping.used
        rows = rows - slope * rows[..., layout.previous, np.arange(x.shape[-1])]
    weighted = rows * errors.noise_precision[..., None, :, :]
    return (weighted[..., None, :, :] * rows[..., None, :, :, :]).sum(axis=-2)
