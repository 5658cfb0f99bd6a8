"""The function that `module:function` names, and which modules are the user's own."""

import hashlib
import sys
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, reduce
from importlib import import_module, invalidate_caches
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from vi_engine.support.errors import InputError

ROOT = Path(__file__).resolve().parents[2]
OURS = ("sparse_dfm", "validation", "reference_mcmc", "vi_engine")


def find_function(address: str, folders: Sequence[Path]) -> Callable[..., Any]:
    """The module is a file in one of `folders`, read afresh, or else one that Python can import."""
    module, _, name = address.rpartition(":")
    if not (module and name):
        raise InputError(f"{address!r} must be like module:function, or file.py:function.")
    try:
        with searching(folders):
            loaded = _load(module, folders)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Importing {module} raised {type(error).__name__}: {error}") from error
    try:
        function = reduce(getattr, name.split("."), loaded)
    except AttributeError:
        raise InputError(f"The module {module} has nothing called {name!r}.") from None
    if not callable(function):
        raise InputError(f"{address} is a {type(function).__name__}, and not a function.")
    return function


def _load(module: str, folders: Sequence[Path]) -> ModuleType:
    invalidate_caches()
    top, dot, rest = module.partition(".")
    by_file = module.endswith(".py")
    files = [module] if by_file else [f"{top}.py", f"{top}/__init__.py"]
    for file in (folder / x for folder in folders for x in files):
        if file.is_file() and is_users_file(file):
            loaded = _read(file.resolve())
            return import_module(f"{loaded.__name__}.{rest}") if dot and not by_file else loaded
    try:
        if not by_file:
            return import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise
    places = " or ".join(map(str, folders))
    raise InputError(f"There is no module {module} in {places}, or among the installed ones.")


class _FromSource(SourceFileLoader):
    """Cached bytecode would miss an edit that keeps a file's size, within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


def _read(file: Path) -> ModuleType:
    """Under a name of the file's own, as another module may have its usual one."""
    name = f"_method_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    for stale in [x for x in sys.modules if x.partition(".")[0] == name]:
        del sys.modules[stale]
    loader = _FromSource(name, str(file))
    spec = spec_from_file_location(name, file, loader=loader)
    assert spec is not None
    if file.name == "__init__.py":
        spec.submodule_search_locations = [str(file.parent)]
    module = sys.modules[name] = module_from_spec(spec)
    with searching([file.parent.parent if file.name == "__init__.py" else file.parent]):
        loader.exec_module(module)
    return module


@contextmanager
def searching(folders: Sequence[Path]) -> Iterator[None]:
    """Let imports find the modules in `folders`, after the installed ones."""
    added = [str(folder) for folder in folders]
    sys.path.extend(added)
    try:
        yield
    finally:
        for entry in added:
            with suppress(ValueError):
                del sys.path[-1 - sys.path[::-1].index(entry)]


@cache
def is_users_file(file: str | Path) -> bool:
    """Whether it is Python source that is neither ours, nor Python's, nor installed."""
    path = Path(file).resolve()
    homes = [Path(sysconfig.get_path("stdlib")).resolve(), *(ROOT / name for name in OURS)]
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return path.suffix == ".py" and not installed and not any(map(path.is_relative_to, homes))


def is_users_module(name: str | None) -> bool:
    """Notebooks and scripts count, and so does code that belongs to no module."""
    module = sys.modules.get(name or "")
    if module is None or name == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return file is not None and is_users_file(file)
