"""A user's own `validation` and ours live side by side."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
# The user's file, and the module that it makes. One shares its name with a module of ours.
LAYOUTS = {
    "validation.py": "validation",
    "validation/__init__.py": "validation",
    "validation/choices.py": "validation.choices",
}


def run_script(folder, files, script):
    for name, text in (files | {"script.py": script}).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("theirs_first", [True, False])
@pytest.mark.parametrize("file", LAYOUTS)
def test_a_users_module_is_left_alone(file, theirs_first, tmp_path):
    theirs = f"import {LAYOUTS[file]} as theirs\n"
    ours = "import sparse_dfm, sparse_dfm._validation.choices as ours\n"
    script = (
        "import sys\n"
        + (theirs + ours if theirs_first else ours + "assert 'validation' not in sys.modules\n")
        + theirs
        + "assert theirs.MINE and [x for x in vars(theirs) if x[0] != '_'] == ['MINE']\n"
        + "assert ours.SAMPLERS and 'validate' in dir(sparse_dfm)"
    )
    run_script(tmp_path, {file: "MINE = True"}, script)


@pytest.mark.parametrize("first", ["validation.choices", "sparse_dfm._validation.choices"])
def test_unshadowed_the_short_name_gives_the_same_modules(first, tmp_path):
    """A folder of results with that name shadows nothing."""
    script = (
        f"import {first}\n"
        "import validation.choices as short, sparse_dfm._validation.choices as private\n"
        "from validation import choices\n"
        "assert short is private is choices"
    )
    run_script(tmp_path, {"validation/summary.csv": ""}, script)


def test_each_class_exists_once_and_pickles_by_the_private_name():
    import sparse_dfm
    from validation.study.result import StudyResult

    assert StudyResult is sparse_dfm.StudyResult
    assert StudyResult.__module__ == "sparse_dfm._validation.study.result"
    with pytest.raises(ModuleNotFoundError, match=r"validation\.absent"):
        __import__("validation.absent")


def imported_at_run_time(node):
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and not node.level:
        yield node.module
    for_types = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield from imported_at_run_time(child)


def test_the_product_never_imports_the_short_name():
    """Inside the package imports are relative. Above it they go through `sparse_dfm`."""
    for path in [*ROOT.glob("sparse_dfm/**/*.py"), *ROOT.glob("validation/**/*.py")]:
        names = imported_at_run_time(ast.parse(path.read_text("utf-8")))
        assert "validation" not in {name.partition(".")[0] for name in names}, path
