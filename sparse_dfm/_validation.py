"""The package in the folder `validation`, under the name by which it always runs.

A user's own `validation.py` or `validation/` comes first on the path, so the short name is not
safe to import, nor to put in a pickle for a worker.
"""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from validation import *  # noqa: F403
    from validation import __all__ as __all__
else:
    _spec = spec_from_file_location(__name__, Path(__file__).parents[1] / "validation/__init__.py")
    _package = module_from_spec(_spec)
    _spec.loader.exec_module(_package)
    sys.modules[__name__] = _package
