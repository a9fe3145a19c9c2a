"""The command line from disk to disk, start-up included. It needs 11 GB of temporary space."""

import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks import plain_copy, scenes
from benchmarks.measuring import COMMAND, Cost, report, run

_TILED = {"tiled": True, "blockxsize": 512, "blockysize": 512}
# Counts the bytes that the process has read, from Linux's own tally, around the work alone.
_READING = """
import sys, insar_concerto as ic
def tally(): return int(open("/proc/self/io").read().split()[1])
stack, options = ic.open_stack(sys.argv[1]), {"height_range": (0, 1400)}
ic.write_geotiff(ic.unwrap(stack[:, :64, :64], **options), sys.argv[2], overwrite=True)
before = tally()
ic.write_geotiff(ic.unwrap(stack, **options), sys.argv[2], overwrite=True)
open(sys.argv[2] + "/read.txt", "w").write(str((tally() - before) / stack.nbytes))
"""


def _unwrap(table: Path, cores: int = 2) -> Cost:
    options = ("--height-range", 0, 70 * scenes.CYCLE, "--overwrite", "--workers", cores)
    return run([*COMMAND, "unwrap", table, "-o", table.parent / "out", *options], cores)


def _against_plain_copy(table: Path, layout: str) -> None:
    folder = table.parent
    (folder / "copy").mkdir()
    copy = [sys.executable, plain_copy.__file__, folder, folder / "out", folder / "copy"]
    rounds = [(_unwrap(table, 1), run(copy, 1), _unwrap(table, 2)) for _ in range(3)]
    one, plain, two = (
        statistics.median(c.seconds for c in costs) for costs in zip(*rounds, strict=True)
    )
    report(
        f"8 x 8192^2, {layout}: one core / plain rasterio",
        one / plain,
        most=1.5,
        note=f"{one:.1f} s",
    )
    report(f"8 x 8192^2, {layout}: one core / two cores", one / two, least=1.6, note=f"{two:.1f} s")
    report(f"8 x 8192^2, {layout}: peak GiB", max(costs[2].gib for costs in rounds), most=1)
    run([sys.executable, "-c", _READING, table, folder / "out"])
    read = float((folder / "out" / "read.txt").read_text(encoding="utf-8"))
    report(f"8 x 8192^2, {layout}: bytes read / bytes of input", read, most=1.1)


def main(folder: Path) -> None:
    """Use uncompressed inputs, which leave the least time to hide behind."""
    _unwrap(scenes.write_large_stack(folder / "warm", 8, 64))
    for layout, options in {"tiled": _TILED, "striped": {}}.items():
        _against_plain_copy(scenes.write_large_stack(folder / layout, 8, 8192, **options), layout)
        shutil.rmtree(folder / layout)
    each = {}
    for layers, side in ((8, 5000), (8, 16000), (200, 2500)):
        cost = _unwrap(scenes.write_large_stack(folder / "stack", layers, side, **_TILED))
        shutil.rmtree(folder / "stack")
        each[side] = cost.seconds / side**2
        note = f"{cost.seconds:.1f} s, {1e-6 / each[side]:.2g} Mpixel/s"
        report(f"{layers} x {side}^2: peak GiB", cost.gib, most=1, note=note)
    report("Time a pixel at 16000^2 / at 5000^2", each[16000] / each[5000], most=1.2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
