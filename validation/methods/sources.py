"""The user's code that an import inside a function will reach, read without running it."""

import ast
import sys
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path

from .finding import is_users_file


def users_source(module: str, *, loaded: bool = False) -> list[str]:
    """The code of the package of `module`, and of the user's other modules that it imports in turn.

    A package that is `loaded` is looked for where it came from, and not by its name.
    """
    top = module.partition(".")[0]
    origin = getattr(sys.modules.get(top), "__file__", None) if loaded else _origin(top)
    files, code = _files(origin), []
    for file in files:  # it grows
        try:
            tree = ast.parse(file.read_bytes())
        except (OSError, SyntaxError, ValueError) as error:  # the import will say so
            code.append(type(error).__name__)
            continue
        code.append(ast.dump(tree))
        for name in _imported(tree):
            files += [x for x in _files(_origin(name)) if x not in files]
    return code


def _origin(top: str) -> str | None:
    return spec.origin if top and (spec := PathFinder.find_spec(top)) else None


def _files(origin: str | None) -> list[Path]:
    if origin is None or not is_users_file(origin):
        return []
    file = Path(origin)
    return sorted(file.parent.rglob("*.py")) if file.name == "__init__.py" else [file]


def _imported(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (x.name.partition(".")[0] for x in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
