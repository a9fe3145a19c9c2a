"""Replace the results in an output folder all together or not at all.

Files are written in a hidden staging folder. Once they are whole, a list of the moves still to
make is saved beside them, and the moves are made. A run that finds such a list finishes it.
"""

import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from insar_concerto.errors import InputError, warn

REPORT = "report.json"
#: The list of points, its columns' types, and its CRS if it has one.
POINT_FILES = ("points.csv", "points.csvt", "points.prj")
_STAGING, _LOCK, _MOVES = ".insar-concerto-staging", ".insar-concerto.lock", "moves.json"


def check_folder(
    folder: Path, names: Collection[str], overwrite: bool, inputs: Collection[str] = ()
) -> None:
    """Refuse, before any work is done, a folder that the files ``names`` cannot go into."""
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file, but the output must be a folder. Name another.")
    _check_writable(folder)
    finish_moves(folder)
    present = [folder / name for name in names if (folder / name).exists()]
    for path in present:
        if any(Path(other).exists() and path.samefile(other) for other in inputs):
            raise InputError(f"{path} is an input, and would be replaced. Choose another folder.")
    if present and not overwrite:
        raise FileExistsError(
            f"{present[0]} exists already. Choose another folder, or allow replacing it with "
            "--overwrite (overwrite=True)."
        )


def finish_moves(folder: Path) -> None:
    """Complete a result whose run was killed while it moved the files in."""
    if (folder / _STAGING / _MOVES).exists():
        with _held(folder):
            pass


def _check_writable(folder: Path) -> None:
    """Try a file in the folder, or in the nearest one above it that exists."""
    try:
        nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise _cannot_write(folder, error) from None


def _cannot_write(folder: Path, error: OSError) -> OSError:
    message = f"Cannot write to {folder} ({error.strerror}). Choose another output folder."
    return type(error)(message)


@contextmanager
def staged(
    folder: Path, names: Collection[str], overwrite: bool, inputs: Collection[str] = (),
    manifest: str = REPORT,
) -> Iterator[Path]:  # fmt: skip
    """Yield a folder to write ``names`` into; if all goes well, move them to ``folder``.

    ``manifest`` is the JSON file whose ``outputs`` lists what an earlier run wrote.
    """
    check_folder(folder, names, overwrite, inputs)
    with _held(folder):
        check_folder(folder, names, overwrite, inputs)
        staging = folder / _STAGING
        staging.mkdir()
        yield staging
        moves = _plan_moves(folder, names, _earlier_outputs(folder / manifest), inputs)
        (staging / "moves.part").write_text(json.dumps(moves), encoding="utf-8")
        (staging / "moves.part").replace(staging / _MOVES)


@contextmanager
def _held(folder: Path) -> Iterator[None]:
    """Make and lock a folder; finish any listed moves before the block and after it."""
    created, lock = not folder.exists(), FileLock(folder / _LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _one_at_a_time(folder):
            lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another run is writing to {folder}. Wait, or choose another.") from None
    except OSError as error:
        raise _cannot_write(folder, error) from None
    try:
        _finish(folder)
        yield
    finally:
        with _uninterrupted():
            _finish(folder)
            with _one_at_a_time(folder), suppress(OSError):
                lock.release()
                (folder / _LOCK).unlink(missing_ok=True)
                if created:
                    folder.rmdir()  # which fails unless it is empty


@contextmanager
def _one_at_a_time(folder: Path) -> Iterator[None]:
    """Keep other runs from taking the lock between its release and the removal of its file.

    Windows has no ``flock``, and needs none: it removes no file that is open.
    """
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _earlier_outputs(manifest: Path) -> list[str]:
    try:
        report = json.loads(manifest.read_text(encoding="utf-8"))
        ours = report["software"] == "insar_concerto"
        return [name for name in report["outputs"] if ours and Path(name).name == name]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _plan_moves(
    folder: Path, names: Collection[str], earlier: list[str], inputs: Collection[str]
) -> list[tuple[str, str]]:
    """List renames within the folder. Nothing that an earlier run did not write is lost."""
    moves, kept = [], {Path(path).resolve() for path in inputs}
    for name in names:
        if (folder / name).exists() and name not in earlier:
            spare = next(
                n for i in range(1, 10**6) if not (folder / (n := f"{name}.{i}.bak")).exists()
            )
            warn(f"{folder / name} was not an earlier result, so it is kept as {spare}.")
            moves.append((name, spare))
    # Stale results, and the statistics and overviews that viewers keep beside the old files.
    stale = [
        name for name in earlier if name not in names and (folder / name).resolve() not in kept
    ]
    stale += [name + suffix for name in earlier for suffix in (".aux.xml", ".ovr")]
    moves += [(name, f"{_STAGING}/old-{name}") for name in stale]
    return moves + [(f"{_STAGING}/{name}", name) for name in names]


def _finish(folder: Path) -> None:
    """Make the listed moves that are still open, if there is a list, and clear the staging."""
    staging = folder / _STAGING
    if (staging / _MOVES).exists():
        for source, target in json.loads((staging / _MOVES).read_text(encoding="utf-8")):
            # A file that is set aside must not be set aside again once its successor is in.
            done = not source.startswith(_STAGING) and (folder / target).exists()
            if (folder / source).exists() and not done:
                (folder / source).replace(folder / target)
        (staging / _MOVES).unlink()
    shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C, SIGTERM and SIGHUP back until the block is through."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    known = (getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP"))
    numbers = [n for n in known if n is not None and signal.getsignal(n) is not None]
    previous = {n: signal.signal(n, lambda number, _: held.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
