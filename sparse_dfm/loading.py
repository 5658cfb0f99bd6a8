"""Opening what `save` wrote."""

from typing import TYPE_CHECKING

from vi_engine.model.errors import InputError
from vi_engine.model.files import PathLike
from vi_engine.model.store import read_stored

if TYPE_CHECKING:
    from reference_mcmc import Reference
    from vi_engine import Fit


def load(path: PathLike) -> "Fit | Reference":
    """The fit or reference in the netCDF file at `path`, with everything that was saved."""
    stored = read_stored(path)
    kind = stored.attrs.get("kind")
    try:
        if kind == "fit":
            from vi_engine.result import restore_fit

            return restore_fit(stored)
        if kind == "reference":
            from reference_mcmc.result import restore_reference

            return restore_reference(stored)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot open {path}: part of it is missing or damaged ({error})."
        ) from error
    raise InputError(f"Cannot open {path}: it holds neither a fit nor a reference.")
