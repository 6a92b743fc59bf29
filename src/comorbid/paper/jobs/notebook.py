"""Running a notebook with this Python, whatever kernels its user has registered."""

import tempfile
from pathlib import Path

import jupytext
import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient


def executed(source: Path, folder: Path) -> str:
    """A jupytext file as the text of an .ipynb file, run in `folder`."""
    notebook = jupytext.read(source)
    for number, cell in enumerate(notebook.cells, 1):
        cell.id = f"cell-{number}"  # a random one would change the file on every run
    with tempfile.TemporaryDirectory() as private:
        # Sockets in a private folder: nothing listens on a port.
        kernel = AsyncKernelManager(
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            transport="ipc",
            ip=str(Path(private, "kernel")),
        )
        client = NotebookClient(notebook, kernel, record_timing=False, coalesce_streams=True)
        client.execute(cleanup_kc=True, cwd=str(folder))
    return nbformat.writes(notebook)
