"""Print pip constraints that hold what users install at the lower bounds in pyproject.toml."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
for requirement in project["dependencies"] + project["optional-dependencies"]["dask"]:
    bounded = re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", requirement)
    if bounded is None:
        sys.exit(f"Give {requirement} a lower bound in pyproject.toml.")
    print("==".join(bounded.groups()))
