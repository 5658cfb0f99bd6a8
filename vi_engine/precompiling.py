"""Sharing the compilation of an installation's first fit with a second process.

Numba compiles one function at a time in a process. So another works backwards from the kernels that
a fit needs last, and fills the cache, until the two meet. The fit never waits for it, and compiles
for itself whatever it does not find there, such as a kernel that is not listed here.
"""

import atexit
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np

from vi_engine.correction.kernels import conditional, solves
from vi_engine.kernels import analysing, banded, dense, packing, turning, windows
from vi_engine.kernels.arguments import Regressions, Trees, empty_moments
from vi_engine.kernels.discover import discover
from vi_engine.kernels.joint import update_joint
from vi_engine.support.threads import Workers

PROGRAM = (
    "import sys; sys.path[:] = sys.argv[1:]; from importlib import import_module\n"
    "from vi_engine.support import interpreter; interpreter.collect_sparingly()\n"
    "interpreter.with_roomy_stack(lambda: import_module('vi_engine.precompiling').fill_cache())"
)


def late_kernels() -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel and the types of its arguments, in the order that a fit needs them."""
    vector, matrix, cube = (np.zeros((1,) * axes) for axes in (1, 2, 3))
    rows = np.zeros(1, dtype=np.int64)
    design = solves.Design(0, matrix, matrix, matrix, matrix, matrix, rows)
    statistics = conditional.Statistics(cube[None], rows, cube, matrix, cube, False)
    data = Regressions(cube, rows, matrix, vector, vector, matrix, matrix, matrix)
    trees = Trees(matrix > 0, rows, matrix.astype(np.uint8), matrix.astype(np.uint8))
    examples: list[tuple[Any, ...]] = [
        (analysing.improve, cube, cube, cube, matrix, vector),
        (turning.loosen, cube, matrix, rows, matrix, matrix),
        (dense.solve_each, cube[None]),
        (windows.add_windows, matrix, cube, rows, 0, 0),
        (banded.factorize, matrix, 0),
        (banded.solve, matrix, vector, 0),
        (banded.invert, matrix, 0),
        (discover, rows, data, 0.0, trees),
        (update_joint, rows, data, trees, empty_moments(1, 1), matrix),
        (dense.sum_by_group, matrix, rows, matrix),
        (solves.whiten, matrix, matrix),
        (solves.score_covariances, rows, design, matrix, 0, cube),
        (banded.colour, matrix, matrix, 0),
        (conditional.spread_between, statistics, rows, matrix.astype(np.uint8), vector, matrix),
        (conditional.regress, statistics, cube.astype(np.int8), matrix, cube, cube),
    ]
    return [(kernel, tuple(map(numba.typeof, values))) for kernel, *values in examples]


def fill_cache() -> None:
    """The second process. It takes two of the search's kernels first, to even out the shares.

    The last kernel makes draws, so it can wait until the search runs.
    """
    *others, last = late_kernels()
    early = [x for x in packing.LINKS.kernels if x[0] in (turning.bend_turns, turning.turn_moments)]
    for kernel, signature in [*early, *reversed(others), last]:
        kernel.compile(signature)


def start_helper(team: Workers) -> None:
    """Start that process, if there is a core to use, a cache to fill and an interpreter."""
    interpreter = Path(sys.executable or "").name.lower().startswith("python")
    if not (team.threads > 1 and interpreter and banded.factorize.stats.cache_path):
        return
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    paths = [str(Path(__file__).parents[1]), *map(str, sys.path)]
    with suppress(OSError):
        helper = subprocess.Popen([sys.executable, "-c", PROGRAM, *paths], **quiet)
        atexit.register(helper.wait)
        atexit.register(helper.terminate)
