"""A user's function, in a form that reaches workers which cannot import it."""

import inspect
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import cloudpickle

from vi_engine.support.errors import InputError

from .finding import find_function, searching
from .fingerprint import Fingerprint
from .names import check_name

Methods = Mapping[str, Callable[..., Any] | str]


@dataclass(frozen=True, eq=False)
class Function:
    """f(model, data, seed), as the object itself or `packed` for workers.

    Attributes:
        folders: Where its imports are also looked for.
        address: The `module:function` by which it was named, if it was.
    """

    original: Callable[..., Any] | None
    folders: tuple[Path, ...]
    address: str | None = None
    pickled: bytes | None = None

    @classmethod
    def of(cls, given: Any, home: Path | None = None) -> "Function":
        """From a function, or from its address in `home` or the working folder."""
        folders = tuple(dict.fromkeys(x.resolve() for x in (home, Path.cwd()) if x))
        address = given if isinstance(given, str) else None
        if address is not None:
            given = find_function(address, folders)
            if address.rpartition(":")[0].endswith(".py"):
                files = (x / address.rpartition(":")[0] for x in folders)
                folders += (next(x for x in files if x.is_file()).parent,)
        if not callable(given):
            raise InputError(f"it must be a function or 'module:function', not {given!r:.60}.")
        try:
            with suppress(ValueError):  # compiled functions may have no signature
                inspect.signature(given, follow_wrapped=False).bind("model", "data", "seed")
        except TypeError as error:
            raise InputError(f"it must take (model, data, seed), but: {error}.") from None
        return cls(given, folders, address)

    def fingerprint(self) -> Fingerprint:
        with searching(self.folders):
            return Fingerprint(self.original)

    def packed(self) -> "Function":
        """With the user's code by value, so that workers need no disk and hold no older copy."""
        made_of = self.fingerprint()
        if made_of.relative and self.address is not None:  # the worker must load its package
            return replace(self, original=None)
        modules = [sys.modules[x] for x in made_of.modules if x in sys.modules]
        with suppress(Exception), _by_value(modules):
            return replace(self, original=None, pickled=cloudpickle.dumps(self.original))
        if self.address is not None:
            return replace(self, original=None)
        try:
            return replace(self, original=None, pickled=cloudpickle.dumps(self.original))
        except Exception as error:
            raise InputError(
                f"it cannot be sent to workers ({type(error).__name__}: {error}). Make that object "
                "inside the function, or pass jobs=1."
            ) from None

    @cached_property
    def ready(self) -> Callable[..., Any]:
        """The function itself, in this process."""
        if self.original is not None:
            return self.original
        if self.pickled is None:
            return find_function(str(self.address), self.folders)
        with searching(self.folders):
            return _unpickled(self.pickled)


@lru_cache(maxsize=32)  # so that a worker compiles a jitted function once
def _unpickled(pickled: bytes) -> Callable[..., Any]:
    return pickle.loads(pickled)


@contextmanager
def _by_value(modules: Sequence[Any]) -> Iterator[None]:
    with ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where the input that is at fault stands."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__


def read_functions(methods: Any, home: Path | None = None) -> dict[str, Function]:
    """The option `methods`, checked."""
    if not isinstance(methods, Mapping | None):
        raise InputError(f"methods must be a dict like {{'mine': function}}, not {methods!r:.60}.")
    functions = {}
    for name, given in (methods or {}).items():
        with within(f"Method {name!r}"):
            functions[check_name(name)] = Function.of(given, home)
    return functions
