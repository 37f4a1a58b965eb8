"""Savings that only a program with the process to itself may make. The library makes none of them."""

import atexit
import gc
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec

_OBJECTS_PER_COLLECTION = 200_000  # SymPy, SciPy and Matplotlib make a great many that are never garbage
# SciPy reads every attribute of NumPy, which imports these. Together they take as long as the rest of NumPy.
_UNUSED_PARTS_OF_NUMPY = ("f2py", "testing", "ma", "char", "strings", "ctypeslib")


@dataclass
class _State:
    is_owned: bool = False
    is_solve: bool = False


_state = _State()


@contextmanager
def owned() -> Iterator[None]:
    """Around all that the program does."""
    _state.is_owned = True
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    except SystemExit as end:
        if _state.is_solve and isinstance(end.code, int):
            _exit_at_once(end.code)
        raise
    finally:
        _state.is_owned = _state.is_solve = False
        gc.freeze()  # or the exit would search them all


def solving(has_pictures: bool) -> AbstractContextManager[None]:
    """Around one solve and its imports, since Matplotlib takes almost as long to import as all that the solve needs."""
    if not _state.is_owned:
        return nullcontext()
    _state.is_solve = True
    _put_off_parts_of_numpy()
    if not has_pictures:
        return nullcontext()
    from fipscli.output.pictures.painters import painters

    return painters()


def _put_off_parts_of_numpy() -> None:
    """Each is imported when something in it is first used."""
    numpy = import_module("numpy")
    for part in _UNUSED_PARTS_OF_NUMPY:
        if (name := f"numpy.{part}") not in sys.modules and (spec := find_spec(name)) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)


def _exit_at_once(code: int) -> None:
    """Without taking a thousand modules apart. It returns if a thread, a profiler or a stream needs the usual exit."""
    if threading.active_count() > 1 or sys.getprofile() or sys.gettrace():
        return
    atexit._run_exitfuncs()
    with suppress(OSError, ValueError):
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        os._exit(code)
