"""The option --plot: checking where a picture goes, and writing it."""

import io
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from sparse_dfm.cli.options import check_output
from vi_engine.support.errors import InputError, one_of
from vi_engine.support.files import write_atomically

Plot = Annotated[Path | None, Option(help="A .png, .svg or .pdf file to draw.")]


def check_outputs(table: Path | None, plot: Path | None, *inputs: Path | None) -> None:
    check_output(table, *inputs)
    check_output(plot, *inputs)
    if plot:
        one_of("The ending of --plot", plot.suffix.lower(), (".png", ".svg", ".pdf"))
    if plot and table and plot.resolve() == table.resolve():
        raise InputError("--out and --plot name the same file.")


def draw(figure: Any, path: Path) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, picture.getbuffer())
    print(f"Saved {path}")
