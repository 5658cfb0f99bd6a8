"""Draws whose axes have the names that ArviZ gives by default, such as `loadings_dim_0`."""

import xarray as xr

from vi_engine.model.problem import Problem
from vi_engine.posterior.draws import DIMS, sizes_of
from vi_engine.support.errors import InputError


def with_named_axes(problem: Problem, posterior: xr.Dataset) -> xr.Dataset:
    """`posterior`, with such axes taken in the order of the stored format."""
    sizes = sizes_of(problem)
    for name in [x for x in DIMS if x in posterior]:
        variable, dims = posterior[name], DIMS[name]
        if variable.dims[:2] != ("chain", "draw") or not all(
            str(dim).startswith(f"{name}_dim_") for dim in variable.dims[2:]
        ):
            continue
        if variable.shape[2:] != (shape := tuple(sizes[dim] for dim in dims)):
            raise InputError(
                f"Posterior variable {name!r} has shape {variable.shape}; this model needs chain, "
                f"draw and {dict(zip(dims, shape, strict=True))}, in that order."
            )
        if all(posterior.sizes.get(dim, sizes[dim]) == sizes[dim] for dim in dims):
            posterior = posterior.assign({name: (("chain", "draw", *dims), variable.values)})
    return posterior
