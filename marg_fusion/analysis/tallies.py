"""A finding as commands print it: with its count, where that is of something a user can picture."""

from marg_fusion.pipeline.findings.wording import Finding

_UNITS = {
    **dict.fromkeys(
        ("stamp_disorder", "stamp_stuck", "stamp_jitter", "stamp_skips", "gyro_clipped"), "sample"
    ),
    **dict.fromkeys(("bad_gyro", "bad_accel", "bad_mag", "gyro_spike", "accel_spike"), "reading"),
    **dict.fromkeys(("stamp_leap", "stamp_rewind", "diverged"), "time"),
    "gap": "gap",
}


def with_count(finding: Finding) -> str:
    """The others count how often a suspicion was checked, which tells a user nothing."""
    if not (unit := _UNITS.get(finding.key)):
        return finding.message
    return f"{finding.message} ({finding.count} {unit}{'s' * (finding.count != 1)})"
