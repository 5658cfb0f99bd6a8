"""What `import validation` gives: the very modules that run under the package's private name."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType


def answer_to(name: str, package: ModuleType) -> None:
    """Let `name` import `package` and its modules, unless the user has a folder of that name."""
    if folders := _users_folders(name):
        spec = ModuleSpec(name, None)
        spec.submodule_search_locations = folders
        sys.modules[name] = module_from_spec(spec)
    else:
        sys.modules[name] = package
        sys.meta_path.insert(0, _Aliases(name, package))


def _users_folders(name: str) -> list[str]:
    """Folders of Python files ahead of ours, which Python passed over for want of `__init__.py`."""
    folders = []
    for folder in (Path(entry, name).resolve() for entry in sys.path if isinstance(entry, str)):
        if folder == Path(__file__).resolve().parent:
            break
        if any(folder.glob("*.py")) or any(folder.glob("*/*.py")):
            folders.append(str(folder))
    return folders


class _Aliases(MetaPathFinder, Loader):
    """Imports `name.x` as `package.x`. Loading the file again would duplicate its classes."""

    def __init__(self, name: str, package: ModuleType) -> None:
        self.name, self.package = name, package

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not fullname.startswith(f"{self.name}."):
            return None
        if sys.modules.get(self.name) is not self.package:
            return None
        real = find_spec(self.package.__name__ + fullname.removeprefix(self.name))
        if real is None:
            return None
        alias = ModuleSpec(fullname, self, origin=real.origin, loader_state=real.name)
        alias.submodule_search_locations = real.submodule_search_locations
        return alias

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
