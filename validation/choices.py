"""The methods that `validate` and `calibrate` can run by name."""

# Each family with its search: the paper's method, and the default.
FAMILIES = {"factorized": "reruns", "joint": "full"}
SAMPLERS = ("nuts", "enumerated", "gibbs", "tempered")
