"""The command line as the client of two worker processes on this machine."""

import logging
import shutil
import tempfile
from pathlib import Path

from distributed import LocalCluster

from benchmarks import scenes
from benchmarks.measuring import COMMAND, report, run


def main(folder: Path) -> None:
    """Show that the client's memory does not grow with the scene, and what the cluster costs."""
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0",
        silence_logs=logging.ERROR, local_directory=str(folder),
    )  # fmt: skip
    costs = {}
    with cluster:
        for side in (256, 4096, 12288):  # the first lets the workers import and compile
            table = scenes.write_large_stack(folder / "stack", 8, side, tiled=True)
            command = [*COMMAND, "unwrap", table, "-o", folder / "out", "--overwrite"]
            command += ["--height-range", 0, 70 * scenes.CYCLE]
            costs[side] = run([*command, "--scheduler", cluster.scheduler_address]), run(command)
            shutil.rmtree(table.parent)
    (small, _), (large, local) = costs[4096], costs[12288]
    report(
        "Client's peak memory at 12288^2 / at 4096^2",
        large.gib / small.gib,
        most=1.5,
        note=f"{large.gib:.2f} GiB",
    )
    report(
        "Time on two workers / on two threads",
        large.seconds / local.seconds,
        note=f"{large.seconds:.1f} s",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
