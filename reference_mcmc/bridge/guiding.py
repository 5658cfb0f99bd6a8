"""How one model serves both NumPyro's enumeration and its guides.

An autoguide refuses a discrete site, and `Trace_ELBO` would draw one from its prior. Programs that
give, draw or enumerate the site need it to be there. So the model looks at the handlers that it
runs under, and sums the site out itself only where nothing else would deal with it.
"""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.primitives import _PYRO_STACK, Messenger

# These handlers only rewrite a message, so asking them about a site leaves no trace.
ASKED = (handlers.substitute, handlers.condition, handlers.replay, handlers.scope, handlers.block)


def setting_up_guide() -> bool:
    """True while an autoguide finds the sites and their starts, which it does under `block()`."""
    blocked = False
    for handler in _PYRO_STACK:
        blocked |= isinstance(handler, handlers.block) and handler.fn is None
        if blocked and getattr(handler, "substitute_fn", None) is not None:
            return True
    return False


def is_summed_out(name: str) -> bool:
    """Whether the model must itself sum over the discrete site `name`."""
    site: dict[str, Any] = {
        "type": "sample",
        "name": name,
        "fn": dist.Categorical(logits=np.zeros(1)),
        "value": None,
        "is_observed": False,
        "kwargs": {"rng_key": "unused", "sample_shape": ()},
        "infer": {},
        "cond_indep_stack": [],
    }
    guided = enumerated = seeded = False
    for handler in reversed(_PYRO_STACK):
        if isinstance(handler, ASKED):
            handler.process_message(site)
        if site["value"] is not None or (isinstance(handler, handlers.do) and name in handler.data):
            return False
        if site.get("stop"):
            break
        guided |= isinstance(handler, handlers.replay)
        seeded |= isinstance(handler, handlers.seed)
        enumerated |= type(handler).__name__ == "enum"  # by name, as funsor is slow to import
    return guided or (not enumerated and (setting_up_guide() or not seeded))


class _AsOneEvent(Messenger):
    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__()

    def process_message(self, msg: dict[str, Any]) -> None:
        # A handler may add a factor for a site's Jacobian, which it has already summed.
        if msg["type"] == "sample" and not isinstance(msg["fn"], dist.Unit):
            msg["fn"] = msg["fn"].expand([self.size]).to_event(1)


def guided_plate(name: str, size: int) -> AbstractContextManager[Any]:
    """A plate, unless the guide is automatic or has no plates: then its sites are single events.

    `TraceEnum_ELBO` fails on a plate of size one, and on one that the guide does not enter.
    """
    guides = [x.trace for x in _PYRO_STACK if isinstance(x, handlers.replay)]
    plated = [
        frame.name == name
        for trace in guides
        for site in trace.values()
        if site["type"] == "sample" and not site["fn"].support.is_discrete
        for frame in site["cond_indep_stack"]
    ]
    automatic = not any(plated) if guides else setting_up_guide()
    return _AsOneEvent(size) if automatic else numpyro.plate(name, size)
