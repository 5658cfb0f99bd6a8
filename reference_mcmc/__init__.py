"""Exact MCMC for the sparse dynamic factor model: the reference that judges an approximation."""

from typing import TYPE_CHECKING

from vi_engine.support.exports import lazy_exports

if TYPE_CHECKING:
    from reference_mcmc.bridge.converting import from_numpyro as from_numpyro
    from reference_mcmc.result import Reference as Reference
    from reference_mcmc.sampling import sample as sample
    from reference_mcmc.specification import numpyro_inputs as numpyro_inputs
    from reference_mcmc.specification import numpyro_model as numpyro_model
    from reference_mcmc.stochastic.fitting import svi as svi

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "reference_mcmc.bridge.converting": ["from_numpyro"],
        "reference_mcmc.result": ["Reference"],
        "reference_mcmc.sampling": ["sample"],
        "reference_mcmc.specification": ["numpyro_inputs", "numpyro_model"],
        "reference_mcmc.stochastic.fitting": ["svi"],
    },
)
