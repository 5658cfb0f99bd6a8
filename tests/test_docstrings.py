"""`help()` describes each argument, attribute and result of everything that is exported."""

import dataclasses
import inspect
import re
from functools import cached_property

import pytest

import sparse_dfm as sdfm


def section(text, title):
    found = re.search(rf"^{title}:\n((?:(?: +.*)?\n)+)", text + "\n", re.M)
    return found[1] if found else ""


def entries(text):
    """The names that an `Args:` or `Attributes:` section describes, alone or as `a, b: ...`."""
    heads = re.findall(r"^ {4}([\w*][\w*, ]*):\s+\S", text, re.M)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def function_gaps(function):
    """Without arguments, the first sentence may give the result, as it does for a property."""
    text, signature = inspect.getdoc(function), inspect.signature(function)
    if not text:
        return ["docstring"]
    names = [name for name in signature.parameters if name not in ("self", "cls")]
    described = entries(section(text, "Args"))
    gaps = [name for name in names if name not in described]
    gaps += [f"{name} is no argument" for name in sorted(described.difference(names))]
    if names and signature.return_annotation not in (None, "None"):
        gaps += [] if section(text, "Returns").strip() else ["Returns"]
    return gaps


def class_gaps(kind):
    text = inspect.cleandoc(kind.__doc__ or "")
    if not text or text.startswith(f"{kind.__name__}("):  # the text that dataclasses make up
        return ["docstring"]
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind)]
    else:
        names = re.findall(r"self\.(\w+)(?:: [^=\n]+)? = ", inspect.getsource(kind))
    described = entries(section(text, "Args") + section(text, "Attributes"))
    gaps = [name for name in names if name[0] != "_" and name not in described]
    for name, member in inspect.getmembers(kind):
        if name[0] == "_" or name in names:
            continue
        if isinstance(member, property | cached_property):
            gaps += [] if member.__doc__ else [f"{name}: docstring"]
        elif inspect.isfunction(member) or inspect.ismethod(member):
            gaps += [f"{name}: {gap}" for gap in function_gaps(member)]
    return gaps


@pytest.mark.parametrize("name", sdfm.__all__)
def test_an_export_documents_its_arguments_and_result(name):
    value = getattr(sdfm, name)
    assert (class_gaps(value) if inspect.isclass(value) else function_gaps(value)) == []


def test_each_kind_of_gap_is_found():
    @dataclasses.dataclass
    class Lacking:
        """Mentions `second` only in passing.

        Attributes:
            first: Described.
        """

        first: int
        second: int

        @property
        def bare(self): ...

        def method(self, kept, *, new=0) -> int:
            """Has outlived its text.

            Args:
                kept: Described.
                old: Removed since.
            """

    assert class_gaps(Lacking) == [
        "second",
        "bare: docstring",
        "method: new",
        "method: old is no argument",
        "method: Returns",
    ]
