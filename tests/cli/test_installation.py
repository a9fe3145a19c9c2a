import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import insar_concerto as ic
from files import HEIGHT, read_raster, write_stack


def python(*arguments, said="", **options):
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=False, **options
    )
    assert (done.returncode, done.stderr) == (0, said)
    return done.stdout


def test_help_imports_none_of_the_slow_libraries():
    modules = python("-c", "import sys, insar_concerto.cli; print(*sys.modules)").split()
    assert not {"numpy", "numba", "xarray", "dask", "rasterio"} & set(modules)


def test_the_accessor_is_there_whichever_is_imported_first():
    for order in ("xarray, insar_concerto", "insar_concerto, xarray"):
        assert "plot" in python("-c", f"import {order}; print(xarray.DataArray(0).concerto.plot)")


def test_an_install_that_can_cache_nowhere_works(tmp_path):
    package = tmp_path / "site" / "insar_concerto"
    shutil.copytree(Path(ic.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops even root, whom permissions do not.
    for path in (
        tmp_path / "home",
        *(p.parent / "__pycache__" for p in package.rglob("__init__.py")),
    ):
        path.touch()
    environment = {
        k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "NUMBA_", "MPL"))
    }
    options = (write_stack(tmp_path), "-o", tmp_path / "out", "--height-range", "0", "300")
    python(
        "-m", "insar_concerto", "unwrap", *options,
        cwd=package.parent, env=environment | {"HOME": str(tmp_path / "home")},
        said="Compiling for this machine. Where that can be cached, later runs start sooner.\n",
    )  # fmt: skip
    np.testing.assert_allclose(read_raster(tmp_path / "out/height.tif"), HEIGHT, atol=1.5)
