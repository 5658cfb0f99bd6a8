"""The `sparse-dfm` command. Exit status: 0 done, 2 bad input, 3 written but not to be trusted.

Its modules import NumPy, pandas and the model only inside functions, so that help is quick.
"""

import io
import sys
import warnings
from typing import Annotated, Any

import typer

from sparse_dfm.cli import backtesting, fitting, inspecting, nowcasting
from sparse_dfm.cli.options import expanded
from sparse_dfm.cli.process import prepare_process, run_and_leave
from vi_engine.support.errors import InputError
from vi_engine.support.interpreter import with_roomy_stack
from vi_engine.support.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    inspecting.inspect,
    fitting.fit,
    fitting.validate,
    fitting.study,
    nowcasting.forecast,
    nowcasting.update,
    nowcasting.news,
    nowcasting.track,
    backtesting.backtest,
    nowcasting.export,
):
    app.command()(expanded(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sparse-dfm {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Sparse dynamic factor models by variational inference, checked against exact MCMC."""


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit."""
    if arguments is None:
        prepare_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            with_roomy_stack(lambda: app(arguments, prog_name="sparse-dfm"))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def script() -> None:
    """`main`, in a process that does nothing else."""
    # These two may run users' methods, whose open files only the interpreter would close.
    if {"validate", "study"} & set(sys.argv):
        main()
    else:
        run_and_leave(main)
