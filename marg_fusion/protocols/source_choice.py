"""A board may send the same motion in several kinds of message. Mixed, they would double it."""

from typing import NamedTuple

PATIENCE_MESSAGES = 20


class Source(NamedTuple):
    """A kind of message with gyro and accel."""

    merit: tuple[int, ...]  # The greater is the better.
    name: bytes
    has_mag: bool = True


class SourceChoice:
    """Keeps to the best source, unless it is far slower than another or has stopped."""

    def __init__(self) -> None:
        self.source: Source | None = None
        self._passed_over = 0
        self._too_slow: set[Source] = set()

    def follows(self, source: Source) -> bool:
        if self.source and source != self.source:
            self._passed_over += 1
            if self._passed_over >= PATIENCE_MESSAGES:
                self._too_slow.add(self.source)
            elif source.merit <= self.source.merit or source in self._too_slow:
                return False
        self.source, self._passed_over = source, 0
        return True
