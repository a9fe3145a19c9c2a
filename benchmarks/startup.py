"""How long the command line keeps a user waiting on the sample."""

import statistics
import tempfile
from pathlib import Path

from benchmarks.measuring import COMMAND, report, run

_SAMPLE = Path(__file__).parents[1] / "sample_data" / "baselines" / "stack.csv"


def main(folder: Path) -> None:
    """Start from an empty cache of compiled kernels."""
    helping = statistics.median(run([*COMMAND, "--help"]).seconds for _ in range(5))
    report("--help, seconds", helping, most=0.5)
    command = [*COMMAND, "unwrap", _SAMPLE, "-o", folder / "out", "--height-range", 0, 600]
    first, *later = (
        run([*command, "--overwrite"], NUMBA_CACHE_DIR=str(folder / "cache")).seconds
        for _ in range(6)
    )
    report("First run on the sample, compiling included, seconds", first, most=20)
    report("Later runs, seconds", statistics.median(later), most=4)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
