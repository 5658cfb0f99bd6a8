"""How groups of options become flags, and how their text is read."""

import csv
import inspect
import os
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

from typer import Option
from typer.models import ArgumentInfo

from vi_engine.support.errors import InputError
from vi_engine.support.files import check_writable

Text = str | None
Texts = list[str] | None
FURTHER = "Further files of the same panel, at any frequency."
WithFiles = Annotated[list[Path] | None, Option("--with", help=f"{FURTHER} Repeatable.")]
Seed = Annotated[int, Option(help="Seeds all that is random.")]


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """Present each dataclass parameter of `command` as one option for each of its fields."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        k: p.annotation for k, p in parameters.items() if is_dataclass(p.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def run(**given: Any) -> None:
        built = {k: group(**{x: given.pop(x) for x in members[k]}) for k, group in groups.items()}
        for group in built.values():
            for path in (given.get("out"), given.get("plot")) if getattr(group, "also", 0) else ():
                _refuse_input(path, *group.also)
        command(**given, **built)

    flat = [p for name, p in parameters.items() if name not in groups]
    listed = any(map(_is_list_argument, flat))  # a command can have only one such argument
    for member in (p for fields in members.values() for p in fields.values()):
        flag = listed and _is_list_argument(member)
        flat.append(member.replace(annotation=WithFiles) if flag else member)
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run


def _is_list_argument(parameter: inspect.Parameter) -> bool:
    kind, *notes = get_args(parameter.annotation) or [None]
    listed = list in map(get_origin, (kind, *get_args(kind)))
    return listed and any(isinstance(note, ArgumentInfo) for note in notes)


def names(texts: Texts) -> list[str] | None:
    """The items of options like `A,B`. A name that holds a comma goes in double quotes."""
    if not texts:
        return None
    return [x.strip() for row in csv.reader(texts, skipinitialspace=True) for x in row if x.strip()]


def pairs(flag: str, texts: Texts, bare: str | None = None) -> dict[str, str] | None:
    """The items of options like `A=x,B=y`. An item without `=` gets the key `bare`."""
    found = {}
    for item in names(texts) or ():
        key, equals, value = item.rpartition("=")
        if not equals and bare is None:
            raise InputError(f"{flag} takes items like NAME=VALUE, not {item!r}.")
        found[key.strip() if equals else str(bare)] = value.strip()
    return found or None


def check_output(path: Path | None, *inputs: Path | str | None) -> None:
    """Refuse, before any work, an output file that cannot be written or is one of the inputs."""
    if path is not None:
        _refuse_input(check_writable(path), *inputs)


def _refuse_input(path: Path | None, *inputs: Path | str | None) -> None:
    if path is None or not path.exists():
        return
    if any(x is not None and os.path.exists(x) and path.samefile(x) for x in inputs):
        raise InputError(f"{path} is an input of this command. Write the output to another file.")
