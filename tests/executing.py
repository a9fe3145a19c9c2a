"""Execute notebooks. As a script, store the outputs in those that are named."""

import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def executed(path):
    notebook = nbformat.read(path, 4)
    client = NotebookClient(
        notebook, timeout=300, record_timing=False, resources={"metadata": {"path": path.parent}}
    )
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    notebook = client.execute(env=environment)
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if not is_progress(output)]
    return notebook


def is_progress(output):
    """A bar that has been removed, or the word on compiling, which depends on the machine."""
    is_compiling = re.fullmatch(r"Compiling for .*\n", output.get("text", ""))
    return is_compiling or output.get("data") == {"text/html": ""}


if __name__ == "__main__":
    for name in sys.argv[1:]:
        nbformat.write(executed(Path(name)), name)
