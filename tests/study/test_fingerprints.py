"""A fingerprint changes with what a function computes, and with nothing else."""

import sys

import pytest

from validation.methods.function import Function
from validation.methods.timing import covered
from validation.methods.trial import cause_of

SOURCE = """
import functools
import numpy as np
import pandas as pd
import sibling

STEPS = {"count": [1]}
START = np.array([2.0])
PRIOR = pd.DataFrame({"a": [3.0]})
UNUSED = 4

class Settings:
    size = 5
    def __init__(self):
        self.rate = 6
    @property
    def twice(self):
        return 7

@functools.lru_cache
def cached():
    return 8

def helper(x, scale=9):
    return [helper(k + 10) for k in x]

def make(offset):
    settings = Settings()
    def method(model, data, seed, *, width):
        import late
        return STEPS, START, PRIOR, settings, cached(), helper, offset, sibling.used(), 11
    return method

mine = functools.partial(make(12), width=13)
"""
FILES = {
    "own.py": SOURCE,
    "sibling.py": "def used():\n    return 14\ndef other():\n    return 15\n",
    "late.py": "import later\nX = 16\n",
    "later.py": "import late\nY = 17\n",
}


@pytest.fixture
def digest(tmp_path_factory):
    def of(old="", new=""):
        folder = tmp_path_factory.mktemp("code")
        assert not old or "".join(FILES.values()).count(old) == 1
        for name, text in FILES.items():
            (folder / name).write_text(text.replace(old, new) if old else text)
        try:
            return Function.of("own:mine", folder).fingerprint().digest
        finally:
            sys.modules.pop("sibling")

    return of


@pytest.mark.parametrize(
    "old",
    ["[1", "[2", "[3", " 5", " 6", " 7", " 8", "=9", "10", "11", "12", "13", "14", "16", "17"],
)
def test_a_change_to_anything_that_it_uses_shows(digest, old):
    assert digest(old, f"{old}0") != digest()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 4", "= 40"),
        ("15", "150"),
        ("def make(", "# A comment\n\n\ndef make("),
        ("X = ", "# A comment\nX = "),
    ],
)
def test_other_changes_and_another_folder_do_not(digest, old, new):
    assert digest(old, new) == digest()


def test_nested_compilation_counts_once():
    assert covered([(1, 2), (0, 3), (5, 6), (2.5, 4)]) == 5


def test_a_function_that_was_sent_to_a_worker_still_names_its_line(tmp_path):
    (tmp_path / "own.py").write_text("def mine(model, data, seed):\n    return 1 / seed\n")
    with pytest.raises(ZeroDivisionError) as raised:
        Function.of("own:mine", tmp_path).packed().ready(None, None, 0)
    assert cause_of(raised.value).endswith("(own.py, line 2)")


def test_a_relative_import_in_a_function_is_followed_and_works_on_a_worker(tmp_path, monkeypatch):
    (package := tmp_path / "own").mkdir()
    (package / "__init__.py").write_text("def mine(*_):\n    from . import late\n    return late.X")
    (package / "late.py").write_text("X = 1")
    function = Function.of("own:mine", tmp_path)
    before = function.fingerprint().digest
    (package / "late.py").write_text("X = 2")
    assert function.fingerprint().digest != before
    sent = function.packed()
    monkeypatch.delitem(sys.modules, function.original.__module__)  # as a worker lacks it
    assert sent.ready(None, None, 0) == 2
