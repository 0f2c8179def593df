"""One line on standard error that shows how a run of `minimize` is going."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

Watch = Callable[[dict[str, Any]], bool]

QUIET_SECONDS = 2  # A run that is over sooner shows nothing, unless it was asked to.
REDRAW_SECONDS = 0.2
LOG_SECONDS = 10  # Between lines where they cannot be drawn over.


def is_live() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Progress:
    def __init__(self, max_calls: int | None, max_seconds: float | None, delay: float) -> None:
        self.max_calls, self.max_seconds = max_calls, max_seconds
        self.live = is_live()
        self.start = time.monotonic()
        self.due = self.start + delay
        self.calls = 0  # With those of the run that this one resumes.
        self.made = 0
        self.value = ""
        self.width = 0

    @classmethod
    def if_wanted(
        cls, wanted: bool | None, max_calls: int | None, max_seconds: float | None
    ) -> "Progress | None":
        if wanted is None:
            return cls(max_calls, max_seconds, QUIET_SECONDS) if is_live() else None
        return cls(max_calls, max_seconds, 0) if wanted else None

    def add(self, calls: int) -> None:
        self.calls += calls
        self.made += calls
        if time.monotonic() >= self.due:
            self.draw()

    def before(self, watch: Watch | None) -> Watch:
        """A callback that notes an iteration, and then does what `watch` does."""

        def note(fields: dict[str, Any]) -> bool:
            self.calls = fields["nfev"]
            if not math.isnan(fields["risk_error"]):
                self.value = f"  value {fields['risk']:.5g} +/- {fields['risk_error']:.2g}"
            return watch is None or watch(fields)

        return note

    def draw(self) -> None:
        now = time.monotonic()
        self.due = now + (REDRAW_SECONDS if self.live else LOG_SECONDS)
        seconds = now - self.start
        left = math.inf if self.max_seconds is None else self.max_seconds - seconds
        line = f"{self.calls} calls"
        if self.max_calls:
            line = f"{self.calls} of {self.max_calls} calls"
            left = min(left, seconds * (self.max_calls - self.calls) / max(1, self.made))
        line += self.value + (f"  {duration(max(0, left))} left" if left < math.inf else "")
        self.width = max(self.width, len(line))
        text = "\r" + line.ljust(self.width) if self.live else line + "\n"
        print(text, end="", file=sys.stderr, flush=True)

    def finish(self) -> None:
        if self.width:
            self.draw()
            print(end="\n" if self.live else "", file=sys.stderr)
