"""Import this before Pyomo, which then loads in a third of the time.

If Pyomo finds scipy loaded, it imports scipy.stats and all that this needs. If it does not, it waits until it has a
use for them, and we give it none. So scipy is kept out of its sight while it looks.
"""

import sys
import threading
from importlib import import_module

_LOOKS_FOR_SCIPY = "pyomo.common.dependencies"


def _start() -> None:
    # A worker thread leaves scipy in sight, since its fellows may be importing it just now.
    if _LOOKS_FOR_SCIPY in sys.modules or threading.current_thread() is not threading.main_thread():
        return
    scipy = import_module("scipy")
    del sys.modules["scipy"]
    try:
        import_module(_LOOKS_FOR_SCIPY)
    finally:
        sys.modules["scipy"] = scipy


_start()
