"""Run groups of benchmarks, each in a process of its own."""

import argparse
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

GROUPS = (
    "kernels",
    "in_memory",
    "pixel_peers",
    "motion_peers",
    "spatial_peers",
    "series_peers",
    "arcs_speed",
    "checks",
    "arcs_at_scale",
    "burst",
    "disk",
    "startup",
    "cluster",
)
_PACKAGES = (
    "insar-concerto", "numpy", "numba", "xarray", "dask", "rasterio",
    "fringes", "depsi", "spurt", "snaphu", "whirlwind-insar",
)  # fmt: skip


def _versions() -> str:
    installed = {d.name.lower().replace("_", "-"): d.version for d in metadata.distributions()}
    return ", ".join(f"{name} {installed[name]}" for name in _PACKAGES if name in installed)


def _hardware() -> str:
    lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
    model = next((line.partition(":")[2] for line in lines if "model name" in line), "")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{model.strip() or platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB"


def main() -> int:
    """Print the machine, then each group's ratios."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}")
    groups = parser.parse_args().groups or GROUPS
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"unknown group {unknown.pop()}; choose from {', '.join(GROUPS)}")
    if sys.platform != "linux":
        parser.error("the benchmarks pin processes to cores, which needs Linux")
    print(f"{_hardware()}\nPython {platform.python_version()}, {_versions()}")
    status = 0
    for group in groups:
        print(f"\n== {group}", flush=True)
        status |= subprocess.run(
            [sys.executable, "-m", f"benchmarks.{group}"], check=False
        ).returncode
    return status


if __name__ == "__main__":
    sys.exit(main())
