"""The methods that `validate` and `calibrate` can run by name."""

from reference_mcmc import sampling

# Each family with its search: the paper's method, and the default.
FAMILIES = {"factorized": "reruns", "joint": "full"}
SAMPLERS = tuple(sampling.SAMPLERS)
