"""Opening what `save` wrote."""

from typing import TYPE_CHECKING

from vi_engine.posterior.store import Stored, read_stored
from vi_engine.support.errors import InputError, one_of
from vi_engine.support.files import PathLike

if TYPE_CHECKING:
    from reference_mcmc import Reference
    from vi_engine import Fit


def load(path: PathLike) -> "Fit | Reference":
    """Open a file that `save` wrote.

    Args:
        path: The netCDF file.

    Returns:
        The `Fit` or `Reference`, with everything that was saved.
    """
    stored = read_stored(path)
    try:
        result = _restore(stored)
    except (KeyError, TypeError, ValueError) as error:
        message = f"Cannot open {path}: part of it is missing or damaged ({error})."
        raise InputError(message) from error
    result._loaded = stored
    return result


def _restore(stored: Stored) -> "Fit | Reference":
    if one_of("kind", stored.attrs.get("kind"), ("fit", "reference")) == "fit":
        from vi_engine.result import restore_fit

        return restore_fit(stored)
    from reference_mcmc.result import restore_reference

    return restore_reference(stored)
