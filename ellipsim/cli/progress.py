"""Showing how a run is going: a bar on a terminal, and plain lines in a log."""

import sys
import time
from typing import Any

from ellipsim.cli.terminal import format_duration, print_message


class Progress:
    """Reports to standard error. When quiet, only warnings get through."""

    def __init__(self, quiet: bool) -> None:
        self.warned: set[str] = set()
        self._quiet, self._terminal = quiet, sys.stderr.isatty()
        self._start: tuple[float, float] | None = None
        self._due = 0.0
        self._bar: Any = None

    def warn(self, text: str) -> None:
        if text not in self.warned:
            self.warned.add(text)
            print_message(f"Warning: {text}")

    def note(self, text: str) -> None:
        if not self._quiet:
            print_message(text)

    def progress(self, fraction: float) -> None:
        now = time.monotonic()
        if self._start is None:
            self._start, self._due = (now, fraction), now + (0.1 if self._terminal else 1.0)
        if self._quiet or (now < self._due and fraction < 1):
            return
        elapsed, gained = now - self._start[0], fraction - self._start[1]
        left = f"{format_duration(elapsed * (1 - fraction) / gained)} left" if gained > 0 else ""
        if self._terminal:
            self._draw(fraction, left)
            self._due = now + 0.1
        elif elapsed > 0:
            print_message(f"{fraction:4.0%} done" + (f", {left}" if left and fraction < 1 else ""))
            self._due = now + min(max(2.0, elapsed / 2), 300.0)

    def _draw(self, fraction: float, left: str) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, TaskProgressColumn
            from rich.progress import Progress as Bar

            self._bar = Bar(
                BarColumn(),
                TaskProgressColumn(),
                "{task.description}",
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
            )
            self._bar.add_task("", total=1.0)
            self._bar.start()
        self._bar.update(0, completed=fraction, description=left, refresh=True)

    def close(self) -> None:
        """Remove the bar."""
        if self._bar:
            self._bar.stop()
