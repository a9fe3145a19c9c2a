import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock

import insar_concerto as ic
from files import RANGE, contents, write_stack, write_table
from insar_concerto.stack.arcs import spilling
from truth import AMBIGUITIES

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")

# Runs the command line, after a first argument of Python that sets a trap.
TRAPPED = """
import os, pathlib, resource, signal, sys
from insar_concerto.cli import main
from insar_concerto.io.output.geotiff import GeoTiff
def on_call(owner, name, count, number):
    original, calls = getattr(owner, name), []
    def trap(*arguments):
        calls.append(0)
        if len(calls) == count:
            os.kill(os.getpid(), number)
        return original(*arguments)
    setattr(owner, name, trap)
# A background job starts with SIGINT ignored, unlike a terminal's.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
exec(sys.argv.pop(1))
main()
"""


@pytest.fixture
def result(tmp_path):
    return ic.unwrap(ic.open_stack(write_stack(tmp_path)), height_range=RANGE)


@pytest.fixture
def out(tmp_path, result):
    """A folder with an earlier result."""
    ic.write_geotiff(result.isel(y=slice(9)), tmp_path / "out")
    return tmp_path / "out"


def run_trapped(out, trap):
    arguments = ["unwrap", out.parent, "-o", out, "--overwrite", "--height-range", "0", "300"]
    command = [sys.executable, "-c", TRAPPED, trap, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False, timeout=120)


def test_nothing_is_replaced_without_overwrite(result, out):
    before = contents(out)
    with pytest.raises(FileExistsError, match="--overwrite"):
        ic.write_geotiff(result, out)
    assert contents(out) == before


def test_overwrite_clears_stale_results_and_keeps_other_files(result, out):
    (out / "notes.txt").write_text("mine")
    ic.write_geotiff(result, out, overwrite=True, outputs=["height"])
    assert set(contents(out)) == {"height.tif", "notes.txt", "quicklook.png", "report.json"}


def test_a_foreign_file_with_a_results_name_is_kept(result, tmp_path):
    (tmp_path / "height.tif").write_text("mine")
    before = contents(tmp_path)
    with pytest.warns(ic.InputWarning, match="kept as height.tif.1.bak"):
        ic.write_geotiff(result, tmp_path, overwrite=True)
    assert set(before.values()) <= set(contents(tmp_path).values())


def test_an_input_is_never_replaced(result, tmp_path):
    (tmp_path / "ifg0.tif").rename(tmp_path / "flags.tif")
    table = write_table(tmp_path, path=["flags.tif", "ifg1.tif"], HoA=AMBIGUITIES[:2])
    with pytest.raises(ic.InputError, match=r"flags\.tif is an input"):
        ic.write_geotiff(ic.unwrap(ic.open_stack(table)), tmp_path, overwrite=True)


def test_a_failed_run_leaves_no_folder_and_an_earlier_result_whole(result, out, tmp_path):
    before = contents(out)
    (tmp_path / "ifg2.tif").write_bytes(b"broken")
    for folder in (out, tmp_path / "new"):
        with pytest.raises(ic.InputError, match=r"ifg2\.tif"):
            ic.write_geotiff(result, folder, overwrite=True)
    assert contents(out) == before
    assert not (tmp_path / "new").exists()


def test_two_runs_cannot_share_a_folder(result, out):
    with FileLock(out / ".insar-concerto.lock"), pytest.raises(ic.InputError, match="Another run"):
        ic.write_geotiff(result, out, overwrite=True)


def test_the_lock_is_released_before_its_file_is_removed(result, out, monkeypatch):
    unlink, removed = Path.unlink, []

    def watched(path, **options):
        if path.name.endswith(".lock"):
            with FileLock(path, timeout=0):  # which fails while it is held
                removed.append(path)
        unlink(path, **options)

    monkeypatch.setattr(Path, "unlink", watched)
    ic.write_geotiff(result, out, overwrite=True)
    assert len(removed) == 1
    assert not removed[0].exists()


@posix_only
def test_a_signal_does_not_wait_for_the_chunks_in_hand(out):
    trap = (
        "import time; from insar_concerto.io.raster.lazy import Layers; read = Layers.__getitem__\n"
        "def slow(*arguments):\n"
        "    if any(pathlib.Path(sys.argv[4]).glob('.*staging')):\n"
        "        time.sleep(1); os.kill(os.getpid(), signal.SIGTERM); time.sleep(600)\n"
        "    return read(*arguments)\n"
        "Layers.__getitem__ = slow\n"
    )
    before = contents(out)
    assert run_trapped(out, trap).returncode == 1
    assert contents(out) == before


def test_bad_folder_that_cannot_be_made(result, tmp_path):
    with pytest.raises(OSError, match=r"Cannot write to .*Choose another"):
        ic.write_geotiff(result, tmp_path / "ifg0.tif" / "out")


def test_bad_folder_is_refused_before_anything_is_solved(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("insar_concerto.runs.run", None)
    folder = tmp_path / "ifg0.tif" / "a" / "b"
    assert "Cannot write to" in cli("unwrap", write_stack(tmp_path), "-o", folder, status=1).err


@posix_only
def test_spilled_tiles_go_on_a_hangup_and_after_a_kill_with_the_next_run(
    out, tmp_path, monkeypatch
):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    in_use, foreign = spilling.ScratchFolder(), scratch / "insar-concerto-notes"
    foreign.mkdir()
    spill = "from insar_concerto.stack.arcs.spilling import ScratchFolder; kept = ScratchFolder()\n"
    run_trapped(out, spill + "on_call(GeoTiff, 'write', 2, signal.SIGHUP)")
    assert set(scratch.iterdir()) == {in_use.path, foreign}
    run_trapped(out, spill + "os.kill(os.getpid(), signal.SIGKILL)")
    assert len(list(scratch.iterdir())) == 3
    ic.unwrap(ic.open_stack(tmp_path), height_range=RANGE)
    assert set(scratch.iterdir()) == {in_use.path, foreign}
    monkeypatch.setattr(spilling, "_folders", {in_use})
    spilling.remove_own_folders()
    assert list(scratch.iterdir()) == [foreign]


@posix_only
@pytest.mark.parametrize(
    ("trap", "message"),
    [
        ("on_call(GeoTiff, 'write', 2, signal.SIGINT)", "Aborted"),
        ("on_call(GeoTiff, 'write', 2, signal.SIGTERM)", "Aborted"),
        ("on_call(GeoTiff, 'write', 2, signal.SIGHUP)", "Aborted"),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))", "disk"),
    ],
    ids=["Ctrl-C", "terminated", "hung up", "full disk"],
)
def test_a_stopped_run_leaves_the_earlier_result_whole(out, trap, message):
    before = contents(out)
    done = run_trapped(out, trap)
    assert done.returncode == 1
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert contents(out) == before


@posix_only
def test_a_killed_run_leaves_the_earlier_result_whole_and_the_next_run_works(result, out):
    before = contents(out)
    done = run_trapped(out, "on_call(GeoTiff, 'write', 2, signal.SIGKILL)")
    assert done.returncode == -signal.SIGKILL
    assert {name: contents(out)[name] for name in before} == before
    ic.write_geotiff(result, out, overwrite=True)
    assert set(contents(out)) == set(before)


@posix_only
def test_a_run_killed_while_it_moves_files_in_is_finished_by_the_next(result, out, tmp_path):
    done = run_trapped(out, "on_call(pathlib.Path, 'replace', 4, signal.SIGKILL)")
    assert done.returncode == -signal.SIGKILL
    with pytest.raises(FileExistsError):
        ic.write_geotiff(result, out)
    ic.write_geotiff(result, tmp_path / "whole")
    found, whole = contents(out), contents(tmp_path / "whole")
    assert set(found) == set(whole)
    assert all(found[name] == whole[name] for name in whole if name.endswith(".tif"))
