"""Keeps Python's state for a scheduler thread from one call into a block to the next.

Otherwise every call makes and frees that state, which maps and unmaps memory and interrupts the
other cores. The scheduler calls a waiting block's `forecast` many times for each batch.
"""

import ctypes
import threading

_ensure = ctypes.PYFUNCTYPE(ctypes.c_int)(("PyGILState_Ensure", ctypes.pythonapi))
_release = ctypes.PYFUNCTYPE(None, ctypes.c_int)(("PyGILState_Release", ctypes.pythonapi))
_local = threading.local()


def keep_thread_state() -> None:
    if not hasattr(_local, "handle"):
        _local.handle = _ensure()


def free_thread_state() -> None:
    """The state goes when the present call returns."""
    if hasattr(_local, "handle"):
        _release(vars(_local).pop("handle"))
