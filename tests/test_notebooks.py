import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def test_the_notebooks_are_stored_without_outputs():
    assert len(NOTEBOOKS) == 5
    for path in NOTEBOOKS:
        assert not any(cell.get("outputs") for cell in nbformat.read(path, 4).cells), path.name


@pytest.mark.examples
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, request, tmp_path, monkeypatch):
    if "SPARSE_DFM_DATA" in path.read_text(encoding="utf-8"):
        monkeypatch.setenv("SPARSE_DFM_DATA", str(request.getfixturevalue("real_data")))
    monkeypatch.setenv("SPARSE_DFM_SMALL", "1")
    # The kernel is this environment's, whatever kernels the user has installed.
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code" and cell.source.startswith(("sdfm.plot_", "figure, ")):
            assert any("image/png" in x.get("data", {}) for x in cell.outputs), cell.source
