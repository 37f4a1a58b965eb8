"""Forked processes that import Matplotlib while the command solves, and then draw one picture each.

Only the command starts them. A painter gets its picture as plain data through a pipe, and sends the PNG back through
another. It writes no result, and ends when its pipe closes, so it can neither mix files nor outlive a killed command.
Whatever a painter fails to deliver is drawn by the command itself, which also reports the fault.
"""

import atexit
import gc
import os
import pickle
import select
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from io import BufferedReader, BufferedWriter
from typing import NamedTuple, NoReturn

from fipscli.output.machine import can_fork, usable_cores
from fipscli.output.pictures.figures import Begun, Plot, figure, prepare_panel
from fipscli.output.pictures.style import as_png

# A painter for each, in order of use.
_DRAWINGS = ("fipscli.output.pictures.solution_drawing", "fipscli.output.pictures.adfe_drawing")
_PIPE_BYTES = 1 << 20  # the most that Linux grants: the command need not wait for a painter that is not ready
_SHARED_PANELS = 2  # prepared before the painters part: those of adfe.png
_MOST_PANELS = 8  # prepared by the first painter, while it waits: few solutions have more


class _End(NamedTuple):
    """One process's ends of the two pipes between the command and a painter."""

    incoming: BufferedReader
    outgoing: BufferedWriter

    def close(self) -> None:
        for pipe in self:
            with suppress(OSError):  # what is left for a dead reader
                pipe.close()


_idle: list[_End] = []


@contextmanager
def painters() -> Iterator[None]:
    """Inside, `begin` finds painters if this machine is fit for them. None is left afterwards."""
    with ExitStack() as stack:
        if _is_fit_machine():
            with suppress(OSError):  # out of processes, memory or descriptors
                _start(stack)
        yield


def begin(describe: Callable[[], Plot]) -> Begun:
    """Hands a picture to an idle painter. The function returned waits for its PNG, and gives None if none comes."""
    if _idle:
        painter = _idle.pop(0)
        with suppress(Exception):  # drawing it here will show what is wrong, if anything still is
            painter.outgoing.write(pickle.dumps(describe()))
            painter.outgoing.flush()
            return lambda: _picture_from(painter)
    return lambda: None


def _picture_from(painter: _End) -> bytes | None:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        return pickle.load(painter.incoming)
    return None


def _is_fit_machine() -> bool:
    """The command must be able to wait for its child, and gains nothing from it on one core."""
    return can_fork() and signal.getsignal(signal.SIGCHLD) == signal.SIG_DFL and usable_cores() > 1


def _start(stack: ExitStack) -> None:
    ours, theirs = zip(*(_connected(stack) for _ in _DRAWINGS), strict=True)
    # No signal may come before the child has its own handlers and the parent its way to stop it.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
    try:
        if (child := os.fork()) == 0:
            _run_child(ours, theirs, mask)
        stack.callback(_dismiss, child, ours)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    for end in theirs:
        end.close()
    _idle.extend(ours)


def _connected(stack: ExitStack) -> tuple[_End, _End]:
    import fcntl  # not on Windows

    def pipe() -> tuple[BufferedReader, BufferedWriter]:
        reading, writing = os.pipe()
        stack.callback((both := _End(os.fdopen(reading, "rb"), os.fdopen(writing, "wb"))).close)
        with suppress(OSError):
            fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        return both

    (orders, to_painter), (pictures, to_command) = pipe(), pipe()
    return _End(pictures, to_painter), _End(orders, to_command)


def _dismiss(child: int, ends: tuple[_End, ...]) -> None:
    _idle.clear()
    os.kill(child, signal.SIGTERM)
    for end in ends:
        end.close()
    os.waitpid(child, 0)


def _run_child(ours: tuple[_End, ...], theirs: tuple[_End, ...], mask: set[int | signal.Signals]) -> NoReturn:
    """The first painter. It forks the others once Matplotlib is ready, so that is paid for only once."""
    others: list[int] = []
    try:
        atexit._clear()  # those are the command's
        gc.disable()
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command decides what Ctrl-C means
        # An exception, so that Matplotlib gives up any lock on its list of fonts.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())
        sys.unraisablehook = lambda _: None  # which may be lost in a finaliser: the closed pipe then ends it
        signal.pthread_sigmask(signal.SIG_SETMASK, mask - {signal.SIGTERM})
        for end in ours:
            end.close()
        _warm_up()
        _prepare_panels(theirs[0], _SHARED_PANELS)
        for end in theirs[1:]:
            others.append(os.fork() or _run_other(end, theirs))
            end.close()
        _prepare_panels(theirs[0], _MOST_PANELS - _SHARED_PANELS)
        _paint(theirs[0])
        for other in others:
            os.waitid(os.P_PID, other, os.WEXITED | os.WNOWAIT)  # it keeps its number until the end
    finally:
        try:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            for other in others:
                os.kill(other, signal.SIGKILL)
                os.waitpid(other, 0)
            atexit._run_exitfuncs()  # Matplotlib may have made a temporary folder
        finally:
            os._exit(0)


def _run_other(own: _End, ends: tuple[_End, ...]) -> NoReturn:
    try:
        for end in ends:
            if end is not own:
                end.close()
        _paint(own)
    finally:
        os._exit(0)


def _warm_up() -> None:
    """Whatever the first picture would load: modules, the style and the font."""
    warnings.simplefilter("ignore")
    sys.modules["mpl_toolkits.mplot3d"] = None  # type: ignore[assignment]  # Matplotlib goes on without 3D
    with figure(1) as drawing:
        drawing.text(0, 0, "0")
        as_png(drawing)
    for name in _DRAWINGS:
        import_module(name)


def _prepare_panels(end: _End, count: int) -> None:
    """Only for as long as there is nothing to draw."""
    for _ in range(count):
        if not select.select([end.incoming], [], [], 0)[0]:
            prepare_panel()


def _paint(end: _End) -> None:
    with suppress(Exception):
        end.outgoing.write(pickle.dumps(as_png(pickle.load(end.incoming)())))
    with suppress(OSError):
        end.outgoing.close()
