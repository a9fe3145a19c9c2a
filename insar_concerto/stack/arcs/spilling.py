"""Keep solved tiles on disk until they are needed, when they would not fit in memory."""

import os
import platform
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray

Array = NDArray[Any]
_PREFIX, _LOCK = "insar-concerto-", "in-use.lock"
#: Made once the lock is held. It names the machine, since a lock may not be seen from another
#: machine that shares the folder.
_OWNER = f"made-on-{platform.node()}"
_folders: "weakref.WeakSet[ScratchFolder]" = weakref.WeakSet()


class ScratchFolder:
    """A temporary folder that goes when the last result which needs it does.

    Its process holds a lock in it. The system releases the lock when the process is killed, and
    `remove_abandoned_folders` goes by that.
    """

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix=_PREFIX))
        lock = FileLock(self.path / _LOCK, thread_local=False)
        weakref.finalize(self, _remove, self.path, lock, os.getpid())
        _folders.add(self)
        with suppress(OSError, NotImplementedError):  # a file system without locks
            lock.acquire(timeout=0)
            (self.path / _OWNER).touch()


def on_cluster() -> bool:
    """Say whether tasks run on dask.distributed, whose workers may not see this machine's disk."""
    from dask.base import get_scheduler

    return hasattr(getattr(get_scheduler(), "__self__", None), "futures_of")


def remove_own_folders() -> None:
    """Remove this process's folders now, before it ends without Python's own cleaning up."""
    for folder in list(_folders):
        shutil.rmtree(folder.path, ignore_errors=True)


def remove_abandoned_folders() -> None:
    """Remove the folders that killed runs on this machine have left."""
    with suppress(OSError):
        for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
            with suppress(OSError):  # it is in use, or another user's
                if not folder.is_symlink() and (folder / _OWNER).exists():
                    with FileLock(folder / _LOCK, timeout=0):
                        (folder / _OWNER).unlink()
                    shutil.rmtree(folder, ignore_errors=True)


def _remove(folder: Path, lock: Any, owner: int) -> None:
    if os.getpid() == owner:  # a forked process must leave its parent's folder
        with suppress(OSError):
            lock.release(force=True)
        shutil.rmtree(folder, ignore_errors=True)


class Spilled(Mapping[str, Array]):
    """Arrays by name, each read from the folder when it is asked for."""

    def __init__(self, arrays: Mapping[str, Array], folder: ScratchFolder) -> None:
        self._folder, self._stem, self._names = folder, uuid.uuid4().hex, tuple(arrays)
        try:
            for name, values in arrays.items():
                np.save(self._path(name), values)
        except OSError as error:
            raise OSError(
                f"Solved tiles could not be kept in {folder.path} ({error}). Free some space "
                "there, or name another folder in the environment variable TMPDIR."
            ) from None

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise KeyError(name)
        return np.asarray(np.load(self._path(name)))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def _path(self, name: str) -> Path:
        return self._folder.path / f"{self._stem}-{name}.npy"
