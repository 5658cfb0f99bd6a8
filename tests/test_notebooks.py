"""The notebooks run, and can be read without running them."""

import json
import re
from pathlib import Path

import nbformat
import pytest

from notebooks.execute import execute

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def check_plots(notebook):
    for cell in notebook.cells:
        if cell.cell_type == "code" and re.search(r"^(sdfm\.plot_|figure, )", cell.source, re.M):
            assert any("image/png" in x.get("data", {}) for x in cell.outputs), cell.source


@each_notebook
def test_a_notebook_is_stored_with_small_and_tidy_outputs(path):
    """`make notebooks` stores them."""
    notebook = nbformat.read(path, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    check_plots(notebook)
    assert path.stat().st_size < 400_000
    for cell in cells:
        assert "execution" not in cell.metadata
        for output in cell.outputs:
            assert output.output_type != "error" and output.get("name") != "stderr"
            output.get("data", {}).pop("image/png", None)
            assert not re.search(r"""["'\s](/[\w.-]+){2}""", json.dumps(output)), "a local path"


@pytest.mark.examples
@each_notebook
def test_a_notebook_runs_and_draws(path, request, tmp_path):
    environment = {"SPARSE_DFM_SMALL": "1"}
    if "SPARSE_DFM_DATA" in path.read_text(encoding="utf-8"):
        environment["SPARSE_DFM_DATA"] = str(request.getfixturevalue("real_data"))
    check_plots(execute(path, tmp_path, **environment))
