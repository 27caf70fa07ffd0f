"""Which part of a scenario a finding names."""

# By how its key begins. Other findings, such as bias_unmeasured, accuse nothing.
BLAMES = {
    "field": ("field_", "mag_"),
    "wheels": ("speed_", "turn_rate_", "wheels_"),
    "velocity": ("velocity_",),
    "heading": ("heading_",),
    "gyro": ("gyro_",),
    "accel": ("accel_", "gravity_"),
    "mounting": ("mounting",),
}
# These tell of single readings, which a real recording may well have.
HARMLESS = ("mag_silent", "mag_uncalibrated", "gyro_clipped", "gyro_spike", "accel_spike")


def blamed(keys: list[str]) -> set[str]:
    accusing = [key for key in keys if key not in HARMLESS]
    return {part for part, starts in BLAMES.items() if any(k.startswith(starts) for k in accusing)}
