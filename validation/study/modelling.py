"""A specification's options of `Model`, as JSON data and laid over a model."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from vi_engine.model.model import OF_ERRORS, Model, encode_model
from vi_engine.model.prior import Prior, decode_prior, encode_prior
from vi_engine.model.recommended import recommended

from .tables import check_keys, flag

PARTS = (*OF_ERRORS, "factor_lags")
MODEL_KEYS = (*(x.name for x in fields(Model)), "robust")


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:10]


def read_options(table: Any) -> dict[str, Any]:
    """A table of options, or a whole `Model`, as JSON data with `robust` spelled out."""
    if isinstance(table, Model):
        encoded = encode_model(table) | {"aggregation": dict(table.aggregation)}
        table = encoded | {x: getattr(table, x) for x in (*PARTS, "prior")}
    check_keys(table, MODEL_KEYS)
    options = dict(table)
    if "robust" in options:
        robust = flag("robust", options.pop("robust"))
        options = (recommended() if robust else {x: getattr(Model, x) for x in PARTS}) | options
    if "prior" in options:
        options["prior"] = _prior_options(options["prior"])
    checked = with_options(Model(1), options)
    encoded = encode_model(checked) | {"aggregation": dict(checked.aggregation)}
    spelled = {
        x: options[x] if x == "prior" else encoded.get(x, getattr(checked, x)) for x in options
    }
    return json.loads(json.dumps(spelled))


def _prior_options(given: Any) -> dict[str, Any]:
    names = [x.name for x in fields(Prior)]
    if not isinstance(given, Prior):
        check_keys(given, names)
        given, names = Prior(**given), list(given)
    encoded = encode_prior(given)
    return {name: encoded.get(name, getattr(given, name)) for name in names}


def with_options(model: Model, options: Mapping[str, Any]) -> Model:
    """`model` with the options of `read_options`. What they say nothing of stays."""
    if not options:
        return model
    prior = decode_prior(encode_prior(model.prior) | options.get("prior", {}))
    return replace(model, **{**options, "prior": prior})
