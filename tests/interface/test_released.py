"""Programs written against the release keep working: the interface may only grow."""

import json
from importlib import import_module
from pathlib import Path
from typing import Annotated

import pytest
import typer

from tests.interface import survey
from tests.interface.survey import arguments, breaks

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text("utf-8"))


def test_names_arguments_and_flags_are_kept():
    assert list(breaks(RELEASED["declared"], survey.declared())) == []


def test_members_columns_and_stored_variables_are_kept(tmp_path):
    assert list(breaks(RELEASED["computed"], survey.computed(tmp_path))) == []


def test_each_package_still_gives_its_exports():
    promised = RELEASED["declared"]["names"]
    present = {
        module: [name for name in names if hasattr(import_module(module), name)]
        for module, names in promised.items()
    }
    assert list(breaks(promised, present)) == []


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (lambda model, data, *, seed=0, new=1: 0, []),
        (lambda model, data=None, seed=0, **more: 0, []),
        (lambda model, data: 0, ["/seed is gone"]),
        (lambda model, data, *, seed=1: 0, ["/seed/default was 0, and is 1"]),
        (lambda model, data, *, seed: 0, [" now requires seed", "/seed/default is gone"]),
        (lambda model, data, *, new, seed=0: 0, [" now requires new"]),
        (lambda model, *, data, seed=0: 0, ["/data/position is gone"]),
        (lambda model, /, data, *, seed=0: 0, ["/model/keyword is gone"]),
        (lambda model, new=1, data=None, *, seed=0: 0, ["/data/position was 1, and is 2"]),
    ],
)
def test_an_added_argument_passes_and_a_break_is_named(later, expected):
    released = arguments(lambda model, data, *, seed=0: 0)
    assert list(breaks(released, arguments(later))) == expected


def test_an_added_flag_passes_and_a_break_is_named():
    def flags(command):
        app = typer.Typer(add_completion=False)
        app.command()(command)
        return survey.flags(typer.main.get_command(app))

    def released(file: str, keep: bool = False): ...
    def grown(panel: str, keep: bool = False, jobs: int = 1): ...
    def broken(file: str, out: Annotated[str, typer.Option()], keep: str = "False"): ...

    assert list(breaks(flags(released), flags(grown))) == []
    assert list(breaks(flags(released), flags(broken))) == [
        " now requires --out",
        "/--keep/takes a value was False, and is True",
        "/--no-keep is gone",
    ]


def test_an_added_column_passes_and_a_lost_one_is_named():
    released = {"columns": ["a", "b"]}
    assert list(breaks(released, {"columns": ["a", "new", "b"]})) == []
    assert list(breaks(released, {"columns": ["a"]})) == ["/columns/b is gone"]
