"""The command line as the client of two worker processes on this machine.

``python -m benchmarks.cluster [pixels | arcs]`` runs both parts, or the one that is named.
"""

import logging
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from distributed import LocalCluster

from benchmarks import scenes
from benchmarks.measuring import COMMAND, report, run

_TOWN = (
    "--terrain", "city", "--height-range", 0, 150, "--images", 12, "--atmosphere", 0.7,
    "--subsidence", 0.04, "--dem-error", 2,
)  # fmt: skip
#: Writes a stack with this side into a folder; returns it and the options to unwrap it with.
Writer = Callable[[Path, int], list[object]]


def _still_ground(folder: Path, side: int) -> list[object]:
    table = scenes.write_large_stack(folder, 8, side, tiled=True)
    return [table, "--height-range", 0, 70 * scenes.CYCLE]


def _sinking_town(folder: Path, side: int) -> list[object]:
    run([*COMMAND, "simulate", "-o", folder, "--shape", side, side, *_TOWN])
    return [folder, "--displacement"]


#: The first side of each lets the workers import and compile.
_PARTS: dict[str, tuple[Writer, tuple[int, int, int]]] = {
    "pixels": (_still_ground, (256, 4096, 12288)),
    "arcs": (_sinking_town, (128, 768, 1536)),
}


def measure(name: str, folder: Path, address: str) -> None:
    """Show that the client's memory does not grow with the scene, and what the cluster costs."""
    (write, sides), costs = _PARTS[name], []
    for side in sides:
        command = [*COMMAND, "unwrap", *write(folder / "stack", side)]
        command += ["-o", folder / "out", "--overwrite"]
        costs.append(run([*command, "--scheduler", address]))
        local = run(command) if side != sides[1] else None
        shutil.rmtree(folder / "stack")
    _, small, large = costs
    what = f"{name}: client's peak memory at {sides[2]}^2 / at {sides[1]}^2"
    report(what, large.gib / small.gib, most=1.5, note=f"{large.gib:.2f} / {small.gib:.2f} GiB")
    what = f"{name}: time on two workers / on two threads"
    report(what, large.seconds / local.seconds, note=f"{large.seconds:.1f} s")


def main(names: list[str]) -> None:
    """Start the cluster, which listens on this machine only."""
    if unknown := set(names) - set(_PARTS):
        sys.exit(f"unknown part {unknown.pop()}; choose from {', '.join(_PARTS)}")
    with tempfile.TemporaryDirectory() as scratch, LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0",
        silence_logs=logging.ERROR, local_directory=scratch,
    ) as cluster:  # fmt: skip
        for name in names or _PARTS:
            measure(name, Path(scratch), cluster.scheduler_address)


if __name__ == "__main__":
    main(sys.argv[1:])
