"""Show that a run is at work: a bar over each pass of the data, and a word on compiling."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
#: A notebook's bar appears and moves this often, and a log gets a line this often.
_NOTEBOOK_SECONDS, _LOG_SECONDS = 0.5, 5.0
_POLL_SECONDS = 0.25
_COMPILING = "Compiling for this machine. Where that can be cached, later runs start sooner.\n"
_UNFINISHED = ("waiting", "queued", "processing", "no-worker")

#: Told the tasks that are done, and all the tasks, of the dask computation that is running.
Watcher = Callable[[int, int], None]


#: Shows a title, and the share of its work that is done.
Display = Callable[[str, float], None]
_current: ContextVar["_Bar | None"] = ContextVar("progress", default=None)


@contextmanager
def showing_progress(
    wanted: bool | None, stage: str, always_announce: bool = False
) -> Iterator[Callable[[str], None]]:
    """Follow every dask computation of the block, here or on a cluster; yield what names a stage.

    If ``wanted`` is None, that is done in a terminal or a notebook. With ``always_announce``,
    compiling is told of in any case.
    """
    # Several threads or processes would draw over one another.
    is_main = threading.current_thread() is threading.main_thread()
    is_alone = is_main and multiprocessing.parent_process() is None
    shown = is_alone and (_in_notebook() or _in_terminal()) if wanted is None else wanted
    with ExitStack() as stack:
        if shown or always_announce:
            stack.enter_context(_announcing_compilation())
        if not shown:
            yield lambda _: None
            return
        from dask.base import get_scheduler

        display = _notebook if _in_notebook() else _terminal if _in_terminal() else _log
        bar = _Bar(stack.enter_context(display()))
        bar.begin(stage)
        stack.callback(_current.reset, _current.set(bar))
        owner = getattr(get_scheduler(), "__self__", None)
        stack.enter_context(
            watching_tasks(bar.show, owner if hasattr(owner, "futures_of") else None)
        )
        yield bar.begin


def counted(batches: Iterable[Item], title: str) -> Iterator[Item]:
    """Yield batches that are each one dask computation, and show them as one pass."""
    batches, bar = list(batches), _current.get() or _Bar(lambda *_: None)
    try:
        for number, batch in enumerate(batches):
            bar.batch = title, number, len(batches)
            yield batch
    finally:
        bar.batch = None


def _in_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


@contextmanager
def watching_tasks(watcher: Watcher, client: Any = None) -> Iterator[None]:
    """Keep a watcher told. A computation starts with none of its tasks done."""
    if client is None:
        from dask.callbacks import Callback

        def tell(state: dict[str, Any]) -> None:
            done = len(state["finished"])
            watcher(done, done + sum(len(state[s]) for s in ("ready", "waiting", "running")))

        with Callback(start_state=lambda _, s: tell(s), posttask=lambda *given: tell(given[3])):
            yield
        return
    over = threading.Event()
    thread = threading.Thread(target=_poll, args=(client, watcher, over), daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join(4 * _POLL_SECONDS)


def _poll(client: Any, watcher: Watcher, over: threading.Event) -> None:
    """Ask the scheduler what is left to do. More than before means a new computation."""
    states = _UNFINISHED

    def unfinished(dask_scheduler: Any) -> int:  # nested, so that it is sent whole
        return sum(g.states[state] for g in dask_scheduler.task_groups.values() for state in states)

    before = total = 0
    with suppress(Exception):  # a scheduler that will not say costs only the bar
        while not over.wait(_POLL_SECONDS):
            left = client.run_on_scheduler(unfinished)
            total = left if left > before else total
            if left != before:
                watcher(total - left, total)
            before = left


class _Bar:
    def __init__(self, display: Display) -> None:
        self._display, self._stage, self._passes = display, "", 0
        #: The title of a pass that goes batch by batch, the batch's number, and how many there are.
        self.batch: tuple[str, int, int] | None = None

    def begin(self, stage: str) -> None:
        self._stage, self._passes = stage, 0
        self._display(stage, 0)

    def show(self, done: int, total: int) -> None:
        self._passes += not (done or self.batch)
        stage = self._stage + f", pass {self._passes}" * (self._passes > 1)
        title, number, batches = self.batch or (stage, 0, 1)
        self._display(title, (number + done / max(total, 1)) / batches)


@contextmanager
def _terminal() -> Iterator[Display]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bars:
        task = bars.add_task("", total=None)

        def display(title: str, share: float) -> None:
            if title != bars.tasks[0].description:  # the time that is left is estimated anew
                bars.reset(task, description=title, total=1)
            bars.update(task, completed=share)

        yield display


@contextmanager
def _notebook() -> Iterator[Display]:
    """Draw the browser's own bar, which needs no widgets, and remove it at the end."""
    from IPython.display import DisplayHandle

    handle: Any = DisplayHandle()  # type: ignore[no-untyped-call]
    drawn: list[str] = []

    def draw(title: str, share: float) -> None:
        html = f'<progress value="{share:.3f}"></progress> {title}: {share:.0%}'
        (handle.update if drawn else handle.display)({"text/html": html}, raw=True)
        drawn[:] = [html]

    try:
        yield _at_intervals(draw, _NOTEBOOK_SECONDS, time.monotonic())
    finally:
        if drawn:
            handle.update({"text/html": ""}, raw=True)


@contextmanager
def _log() -> Iterator[Display]:
    def write(title: str, share: float) -> None:
        sys.stderr.write(f"{title}: {share:.0%}\n")

    yield _at_intervals(write, _LOG_SECONDS, -float("inf"))


def _at_intervals(display: Display, seconds: float, last: float) -> Display:
    def seldom(title: str, share: float) -> None:
        nonlocal last
        if time.monotonic() - last >= seconds:
            last = time.monotonic()
            display(title, share)

    return seldom


@contextmanager
def _announcing_compilation() -> Iterator[None]:
    """Say so once if numba compiles, which it does only for what its cache lacks."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        unsaid = threading.Lock()

        def on_start(self, _: object) -> None:
            if self.unsaid.acquire(blocking=False):
                stream = sys.stdout if _in_notebook() else sys.stderr  # which a notebook paints red
                stream.write(_COMPILING)

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
