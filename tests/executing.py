"""Execute notebooks. As a script, store the outputs in those that are named."""

import base64
import io
import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image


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


def shrink_pictures(notebook):
    """Keep 256 colours and at most 1400 pixels across, which takes a fraction of the space."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    for data in (output.data for output in outputs if "image/png" in output.get("data", ())):
        picture = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))).convert("RGB")
        picture.thumbnail((1400, 1400), Image.Resampling.LANCZOS)
        file = io.BytesIO()
        picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=4).save(file, "PNG")
        data["image/png"] = base64.b64encode(file.getvalue()).decode()
    return notebook


if __name__ == "__main__":
    for name in sys.argv[1:]:
        nbformat.write(shrink_pictures(executed(Path(name))), name)
