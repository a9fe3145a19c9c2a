"""The ``insar-concerto`` command. Its modules import the heavy libraries only when they run."""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

import click

from insar_concerto.cli.design import design
from insar_concerto.cli.importing import import_product
from insar_concerto.cli.inspect import inspect
from insar_concerto.cli.simulate import simulate
from insar_concerto.cli.unwrap import unwrap
from insar_concerto.errors import InputError, InputWarning
from insar_concerto.version import __version__

_GRACE_SECONDS = 1.0


@click.group(
    commands=[unwrap, inspect, import_product, design, simulate],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="insar-concerto")
def program() -> None:
    """Heights, motion and a reliability mask from wrapped interferograms.

    They may be at several baselines or at several frequencies.
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the program; a fault in the input or the disk is one message and status 1."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal may not know every letter of a path
            stream.reconfigure(errors="backslashreplace")
    # matplotlib complains when there is no home folder, and then does fine without one.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    # The libraries' imports make objects by the million. Searching them for garbage, as they
    # come and again at exit, would take a fifth of a short run.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    if arguments is None:  # the threads are dask's; those of BLAS would only spin beside them
        for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")
    previous = {n: signal.signal(n, signal.default_int_handler) for n in _stopping_signals()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            program.main(arguments, "insar-concerto")
    except (InputError, OSError) as error:
        click.echo(f"Error: {_describe(error)}", err=True)
    except MemoryError:
        click.echo("Error: out of memory. Use smaller --chunks or fewer --workers.", err=True)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if arguments is None and getattr(sys.exception(), "code", True):
            _leave_soon()
    sys.exit(1)


def _stopping_signals() -> list[signal.Signals]:
    """Return the signals that end a run as Ctrl-C does. Under nohup, SIGHUP stays ignored."""
    hangup = getattr(signal, "SIGHUP", None)
    if hangup is None or signal.getsignal(hangup) == signal.SIG_IGN:
        return [signal.SIGTERM]
    return [signal.SIGTERM, hangup]


def _leave_soon() -> None:
    """End a failed or stopped program even if threads are still searching their chunks.

    Python would wait for them. They write nothing, and the output folder is in order by now.
    """
    if threading.active_count() > 1:
        with suppress(OSError):  # after SIGHUP the terminal is gone
            sys.stdout.flush()
        timer = threading.Timer(_GRACE_SECONDS, _leave)
        timer.daemon = True
        timer.start()


def _leave() -> None:
    try:
        from insar_concerto.stack.arcs.spilling import remove_own_folders

        remove_own_folders()
    finally:
        os._exit(1)


def _describe(error: Exception) -> str:
    if not isinstance(error, OSError) or error.strerror is None:
        return str(error)
    where = f"{error.filename}: " if error.filename else ""
    return f"{where}{error.strerror}. Check the path, its permissions and the space on the disk."


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)
