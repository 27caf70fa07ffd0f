"""What a user can say about a recording, in place of the readers' guesses."""

from dataclasses import dataclass

from marg_fusion.pipeline.aids.topics.kinds import AidKind

NONE = "none"  # As a topic or as columns: leave that sensor out.
AID_COLUMN_OPTIONS = {
    "speed": "speed_column",
    "turn_rate": "turn_rate_column",
    "velocity": "velocity_columns",
    "heading": "heading_column",
}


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
    base_frame: str = ""  # Find the sensor's mounting in this frame, by the static transforms.
    device: str = ""  # Whose rows to read, of a table that has several devices'.
    needed: tuple[str, ...] = ("gyro", "accel")  # Sensors; with none, any one will do.
    needs_time: bool = True  # Else a magnetometer alone is read without any.
    # An aid is read if its topic or a column is named, or else if it is among `aids`.
    aids: tuple[str, ...] = ()  # Of "odom", "gnss_velocity" and "heading".
    odom_topic: str = ""
    gnss_velocity_topic: str = ""
    heading_topic: str = ""
    use_odom_turn_rate: bool = True
    heading_is_bearing: bool = False
    speed_column: str = ""
    turn_rate_column: str = ""
    velocity_columns: str = ""
    heading_column: str = ""
    speed_unit: str = ""
    turn_rate_unit: str = ""
    velocity_unit: str = ""
    heading_unit: str = ""

    def topic_of(self, kind: AidKind) -> str:
        return str(getattr(self, kind.option))

    def columns_of(self, keyword: str) -> str:
        if keyword == "turn_rate" and not self.use_odom_turn_rate:
            return NONE
        return str(getattr(self, AID_COLUMN_OPTIONS[keyword]))

    def wants(self, kind: AidKind) -> bool:
        topic = self.topic_of(kind).lower()
        columns = {self.columns_of(keyword).lower() for keyword in kind.keywords}
        if topic == NONE or columns == {NONE}:
            return False
        return bool(topic or columns - {"", NONE} or kind.name in self.aids)
