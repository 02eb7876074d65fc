"""How long work tells of its progress."""

import sys
import time
from collections.abc import Callable

Progress = Callable[[int, int, str], None]
"""Called with the work done, the work in all, and a few words on the latest."""
BAR_CHARACTERS = 20


def progress_or_default(given: Progress | None, what: str) -> Progress:
    """In a notebook, the default is a line that updates itself. Elsewhere it is silence."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if given or not hasattr(shell, "kernel"):
        return given or (lambda *_: None)
    began = time.monotonic()
    line = sys.modules["IPython"].display.display({"text/plain": what}, raw=True, display_id=True)

    def tell(done: int, total: int, words: str) -> None:
        full = BAR_CHARACTERS * done // total if total else 0
        bar = f" {'█' * full}{'░' * (BAR_CHARACTERS - full)} {done} of {total}" if total else ""
        line.update({"text/plain": f"{what}{bar}, {time.monotonic() - began:.0f} s: {words}".rstrip(": ")}, raw=True)

    return tell
