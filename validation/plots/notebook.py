"""Showing a figure as the last line of a notebook's cell, once.

IPython knows how to show a figure only after pyplot has drawn one, and pyplot shows the figures
that it tracks once more when their cell ends.
"""

import io
import sys
from functools import partial
from typing import Any

from matplotlib.figure import Figure


def displayed(figure: Figure) -> Figure:
    """`figure`, with IPython's hooks. It may be a user's, so they go on it and not on a class."""
    vars(figure).update(
        _repr_png_=partial(_as_png, figure), _repr_mimebundle_=partial(_take_from_pyplot, figure)
    )
    return figure


def _as_png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", bbox_inches="tight")
    return picture.getvalue()


def _take_from_pyplot(figure: Figure, **_: Any) -> dict[str, Any]:
    """Close a figure that is a cell's value, before the inline backend shows it again."""
    if figure.canvas.manager is None or "IPython" not in sys.modules:
        return {}
    from matplotlib import pyplot

    shell = sys.modules["IPython"].get_ipython()
    # A kernel's hook holds a message while it formats a cell's value, and not during `display`.
    if shell and getattr(shell.displayhook, "msg", None) and "inline" in pyplot.get_backend():
        pyplot.close(figure)
    return {}
