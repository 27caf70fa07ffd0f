"""What a user can say about a recording, in place of the readers' guesses."""

from dataclasses import dataclass

NONE = "none"  # As a topic or as columns: leave that sensor out.


@dataclass(frozen=True)
class ReadOptions:
    """Empty text, or zero, leaves the choice to the reader."""

    imu_topic: str = ""
    mag_topic: str = ""
    truth_topic: str = ""
    use_bag_time: bool = False
    time_column: str = ""
    gyro_columns: str = ""
    accel_columns: str = ""
    mag_columns: str = ""
    truth_columns: str = ""
    separator: str = ""
    encoding: str = ""
    time_unit: str = ""
    gyro_unit: str = ""
    accel_unit: str = ""
    mag_unit: str = ""
    rate: float = 0.0  # Hz; replaces the stamps.
    with_truth: bool = True
    device: str = ""  # Whose rows to read, of a table that has several devices'.
    needed: tuple[str, ...] = ("gyro", "accel")  # Sensors; with none, any one will do.
    needs_time: bool = True  # Else a magnetometer alone is read without any.
