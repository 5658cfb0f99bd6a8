"""The paper's updates of q(λ_i, σ²_i) and q(z_ik)."""

import math

import numpy as np

from vi_engine.kernels.arguments import Moments, Regressions, Slab
from vi_engine.kernels.compile import kernel
from vi_engine.kernels.dense import pivot_all
from vi_engine.kernels.room import empty


@kernel
def update_factorized(
    rows: np.ndarray,
    data: Regressions,
    slab_precision: np.ndarray,
    previous: np.ndarray,
    out: Moments,
    slab: Slab,
) -> None:
    """Update q(λ, σ²) given the `previous` inclusion b, and then each b_k in turn.

    With P = E zz′: Σ = (P ∘ Q + V⁻¹)⁻¹, μ = Σ (b ∘ g), ψ² = (ντ² + y′y − μ′Σ⁻¹μ) / df and
    R = Σ + μμ′/ψ². Then logit b_k = logit β_k + μ_k g_k/ψ² − ½ R_kk Q_kk − Σ_{m≠k} b_m R_km Q_km.
    The bound leaves out −½ ln|V|.
    """
    s, (slab_mean, slab_covariance, noise_scale) = data.cross.shape[1], slab
    system, second = empty((s + 1, s + 1)), empty((s, s))
    for i in rows:
        gram, g, b, mean = data.gram[data.group[i]], data.cross[i], out.inclusion[i], slab_mean[i]
        for k in range(s):
            b[k] = previous[i, k]
            for m in range(s):
                both = b[k] if m == k else b[k] * previous[i, m]
                system[k, m] = both * gram[k, m] + slab_precision[i, k, m]
            system[k, s] = system[s, k] = b[k] * g[k]
        system[s, s] = data.squares[i]
        log_determinant = pivot_all(system, s, s + 1)
        precision = data.df[i] / system[s, s]
        noise_scale[i] = 1 / precision
        for k in range(s):
            mean[k] = system[k, s]
            for m in range(s):
                slab_covariance[i, k, m] = -system[k, m]
                second[k, m] = precision * system[k, s] * system[m, s] - system[k, m]

        bound = data.df[i] * (1 - math.log(system[s, s])) - precision * data.squares[i]
        bound, normalizer = (bound + s - log_determinant) / 2, 1.0
        for k in range(s):
            evidence = precision * mean[k] * g[k] - second[k, k] * gram[k, k] / 2
            for m in range(s):
                if m != k:
                    evidence -= b[m] * second[k, m] * gram[k, m]
            # −KL(b ‖ β) = ln(β e^γ + 1 − β) − bγ, where γ is the evidence.
            inside, outside = data.log_in[i, k] + evidence, data.log_out[i, k]
            ratio = math.exp(-abs(inside - outside))
            b[k] = (1.0 if inside > outside else ratio) / (1 + ratio)
            bound += max(inside, outside) - b[k] * evidence
            normalizer *= 1 + ratio
        for k in range(s):
            out.mean[i, k] = b[k] * mean[k]
            out.linear[i, k] = precision * b[k] * mean[k]
            bound += out.linear[i, k] * g[k]
            for m in range(s):
                value = second[k, m] * (b[k] if m == k else b[k] * b[m])
                out.quadratic[i, k, m] = value
                bound -= (value * gram[k, m] + second[k, m] * slab_precision[i, k, m]) / 2
        out.bound[i] = bound + math.log(normalizer)
