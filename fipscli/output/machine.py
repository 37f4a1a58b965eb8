"""What this machine offers to further processes: the painters, and the workers of a sweep."""

import os
import sys
import threading


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """A fork saves a process its imports, but is unsafe beside threads and with the system libraries of macOS."""
    return sys.platform == "linux" and hasattr(os, "fork") and threading.active_count() == 1
