"""What became of an aid's readings: on the way to the filter, and in it."""

from collections import Counter
from dataclasses import dataclass, field, replace

from marg_fusion.pipeline.aids.reports import AidReport
from marg_fusion.pipeline.aids.topics.feed import AidFeed


@dataclass(frozen=True)
class Outcome:
    judged: AidReport
    received: int
    dropped: Counter[str] = field(default_factory=Counter)  # By cause.

    @classmethod
    def of(cls, keyword: str, report: AidReport, feed: AidFeed | None) -> "Outcome":
        if feed is None:
            return cls(report, report.readings)
        return cls(report, feed.offered[keyword], feed.dropped[keyword].copy())

    def since(self, before: "Outcome") -> "Outcome":
        judged = replace(
            self.judged,
            readings=self.judged.readings - before.judged.readings,
            rejected=self.judged.rejected - before.judged.rejected,
        )
        return Outcome(judged, self.received - before.received, self.dropped - before.dropped)

    @property
    def dropped_share(self) -> float:
        return min(self.dropped.total() / max(self.received, 1), 1.0)

    @property
    def rejected_share(self) -> float:
        """Those that the filter judged stand for any that a newer reading replaced."""
        by_filter = min(self.judged.rejected / max(self.judged.readings, 1), 1.0)
        return self.dropped_share + (1.0 - self.dropped_share) * by_filter

    @property
    def cause(self) -> str:
        """Of the rejections, the commonest first; and what else is amiss."""
        causes = self.dropped + Counter({self.judged.cause: self.judged.rejected})
        listed = [cause for cause, _ in causes.most_common()]
        listed += [self.judged.state] * bool(self.judged.readings)
        return "; ".join(filter(None, dict.fromkeys(listed)))
