"""Run the notebooks named, or all of them, and store their outputs in place, kept small."""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).resolve().parent
SETUP = "%config InlineBackend.print_figure_kwargs = {'dpi': 80, 'bbox_inches': 'tight'}"


def execute(
    path: Path, scratch: Path | str, *, setup: str = SETUP, **environment: str
) -> nbformat.NotebookNode:
    """The notebook at `path` with fresh outputs, from a run in the folder `scratch`."""
    notebook = nbformat.read(path, 4)
    metadata = notebook.metadata.copy()
    notebook.cells.insert(0, nbformat.v4.new_code_cell(setup))
    client = NotebookClient(
        notebook,
        # With no kernels to choose from, Jupyter starts this interpreter's own.
        km=AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[])),
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(scratch)}},
    )
    client.execute(env=os.environ | environment, cleanup_kc=True)
    del notebook.cells[0]
    notebook.metadata = metadata
    for count, cell in enumerate((x for x in notebook.cells if x.cell_type == "code"), 1):
        cell.execution_count = count
        # Warnings name the files of whoever ran the notebook.
        cell.outputs = [x for x in cell.outputs if x.get("name") != "stderr"]
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = with_palette(output.data["image/png"])
    return notebook


def with_palette(encoded: str) -> str:
    """A PNG in base 64, redrawn in 256 colours."""
    image, buffer = Image.open(io.BytesIO(base64.b64decode(encoded))), io.BytesIO()
    image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        buffer, "png", optimize=True
    )
    return base64.b64encode(buffer.getvalue()).decode()


def main(names: list[str]) -> None:
    data = Path(os.environ.get("SPARSE_DFM_DATA", FOLDER.parents[1] / "shared/data")).resolve()
    for path in map(Path, names or sorted(FOLDER.glob("*.ipynb"))):
        if "SPARSE_DFM_DATA" in path.read_text("utf-8") and not data.is_dir():
            print(f"Skipped {path.name}: set SPARSE_DFM_DATA as its first cell says.")
            continue
        with tempfile.TemporaryDirectory() as scratch:
            notebook = execute(path, scratch, SPARSE_DFM_DATA=str(data), SPARSE_DFM_SMALL="0")
        nbformat.write(notebook, path)
        print(f"{path.name}: {path.stat().st_size // 1000} kB", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
