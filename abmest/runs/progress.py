"""The progress bar, in a terminal, a log file or a notebook."""

import sys
from typing import Any


def progress_bar(total: int | None, unit: str, is_shown: bool = True, **options: Any) -> Any:
    """A tqdm bar that leaves nothing behind when it is closed. `options` are tqdm's."""
    from tqdm import tqdm

    if is_shown and kernel():
        options |= {"file": _NotebookLine(), "position": 0, "ncols": 90, "ascii": False}
    is_live = "file" in options or getattr(sys.stderr, "isatty", bool)()
    return tqdm(
        total=total,
        unit=unit,
        leave=False,
        mininterval=0.1 if is_live else 30,  # A log file needs few lines.
        maxinterval=60,
        disable=not is_shown,
        **options,
    )


def kernel() -> Any:
    """Return the Jupyter kernel that runs this code, or None. Never imports IPython."""
    ipython = sys.modules.get("IPython")
    return getattr(ipython and ipython.get_ipython(), "kernel", None)


class _NotebookLine:
    """A file that shows only its latest line, as one output of the cell.

    tqdm's own bar for notebooks is a widget, which a saved notebook shows as an error.
    """

    def __init__(self) -> None:
        from IPython.display import display

        self._output: Any = display({}, raw=True, display_id=True)

    def write(self, text: str) -> None:
        line = text.strip()
        self._output.update({"text/plain": line} if line else {}, raw=True)
