"""A digest of a function that changes when what it computes may have.

It covers the function's code, its defaults, the values that it closes over, and the globals that it
names, and follows these through the user's own code. Installed libraries count by name alone, and
files that the function opens do not count.
"""

import dis
import hashlib
import inspect
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import pandas as pd

from .finding import is_users_module
from .sources import users_source

ATOMS = (type(None), bool, int, float, complex, str, bytes, range, type(Ellipsis))


class Fingerprint:
    """What a function is made of.

    Attributes:
        digest: The same in any process with the same version of Python.
        modules: The names of the user's modules that the function draws on.
        relative: It makes a relative import when it runs, which needs its package to be loaded.
    """

    def __init__(self, function: Any) -> None:
        self.modules: set[str] = set()
        self.relative = False
        self._open: list[int] = []
        self._done: dict[int, tuple[Any, str]] = {}
        self.digest = self._of(function)[:16]

    def _of(self, value: Any) -> str:
        if isinstance(value, ATOMS):
            return repr(value)
        if id(value) in self._open:
            return "a cycle"
        if id(value) not in self._done:
            self._open.append(id(value))
            self._done[id(value)] = value, self._joined(self._parts(value))
            self._open.pop()
        return self._done[id(value)][1]

    def _joined(self, parts: Iterable[Any]) -> str:
        return hashlib.sha256(repr([self._of(x) for x in parts]).encode()).hexdigest()

    def _is_users(self, module: str | None) -> bool:
        if own := is_users_module(module):
            self.modules.add(module or "")
        return own

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, FunctionType):
            yield from self._of_function(value)
        elif isinstance(value, ModuleType):
            yield None if self._is_users(value.__name__) else value.__name__
        elif isinstance(value, type):
            yield value.__qualname__
            if self._is_users(value.__module__):
                yield value.__bases__
                yield {k: x for k, x in vars(value).items() if not k.endswith("__") or callable(x)}
        elif isinstance(value, MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, partial):
            yield from (value.func, value.args, value.keywords)
        elif isinstance(value, property | cached_property):
            yield value.fget if isinstance(value, property) else value.func
        else:
            yield from self._of_object(value)

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        # A decorator's wrapper has borrowed `__module__`, but not the globals.
        if not self._is_users(function.__globals__.get("__name__")):
            yield from (function.__module__, function.__qualname__)
            yield getattr(function, "__wrapped__", None)
            yield [x for x in _closed_over(function) if isinstance(x, (*ATOMS, FunctionType))]
            return
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        steps = list(_instructions(function.__code__))
        named = sorted({x.argval for x in steps if x.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
        attributes = sorted({x.argval for x in steps if x.opname in ("LOAD_ATTR", "LOAD_METHOD")})
        values = [*_closed_over(function), *map(function.__globals__.get, named)]
        for value in values:  # it grows by what the function may take from the user's modules
            if isinstance(value, ModuleType) and self._is_users(value.__name__):
                found = [vars(value)[x] for x in attributes if x in vars(value)]
                values += [x for x in found if not any(x is known for known in values)]
            yield value
        for level, _, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME" and level.argval:
                self.relative = True
                yield users_source(function.__globals__.get("__package__") or "", loaded=True)
            elif step.opname == "IMPORT_NAME":
                yield users_source(step.argval)

    def _of_object(self, value: Any) -> Iterator[Any]:
        yield type(value)
        if isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(map(self._of, value))
        elif isinstance(value, pd.DataFrame | pd.Series):  # a pickle would show their layout
            yield value.to_csv()
        elif inspect.getattr_static(value, "__wrapped__", None) is not None:  # as after `jit`
            yield value.__wrapped__
        elif self._is_users(type(value).__module__) and hasattr(value, "__dict__"):
            yield vars(value)
        else:
            with suppress(Exception):  # such as an open file, which has no value to compare
                yield joblib.hash(value)


def _closed_over(function: FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is not assigned yet
            yield cell.cell_contents


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (x for x in dis.get_instructions(code) if x.opname != "EXTENDED_ARG")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)
