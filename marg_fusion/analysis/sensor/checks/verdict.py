"""One verdict of `doctor`."""

from dataclasses import dataclass, field
from typing import Any, Literal

# A note is worth knowing, but needs no change. Unknown: the recording cannot tell.
Status = Literal["ok", "note", "unknown", "problem"]


@dataclass(frozen=True)
class Check:
    key: str
    status: Status
    message: str
    figures: dict[str, Any] = field(default_factory=dict)
    changes: dict[str, Any] = field(default_factory=dict)  # The parameters that fix a problem.

    @property
    def is_unsolved(self) -> bool:
        return self.status == "problem" and not self.changes
