"""What is known of the programs whose tables do not explain themselves. Data only.

Most entries translate a program's column names into names that `names` understands. A pattern
matches a whole name, in any letter case and with any spacing. The first entry that fits applies.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

# The time of arrival, which Arduino's and PlatformIO's serial monitors put before each line.
MARGIN = r"(\d\d:\d\d:\d\d[.:]\d{3}) -?> ?"
# Bytes that give an encoding away: "°/s", as WitMotion's program saves it on Chinese Windows.
ENCODINGS = {b"\xa1\xe3/s": "gb18030"}


@dataclass(frozen=True)
class Program:
    name: str
    # How it is recognised.
    marks: tuple[str, ...] = ()  # Each matches some column.
    title: str = ""  # Is found in the title rows, or in the file `beside`.
    beside: str = ""
    least_step: float = 0.0  # From row to row, in the first of `marks`.
    fields: tuple[str, ...] = ()  # Of a ROS message that is printed with no header.
    # What its tables mean.
    columns: Mapping[str, str] = field(default_factory=dict)  # Pattern: plain name.
    files: Mapping[str, str] = field(default_factory=dict)  # File name: what bare axes are.
    times: tuple[str, ...] = ()  # The best first.
    tick_s: float = 0.0  # Of `times`.
    wraps: tuple[float, ...] = ()  # Counts at which `times` begin again.
    counter: str = ""  # Of samples, in 16 bits. With a stated rate it shows the lost ones.
    negates_accel: bool = False
    # What to tell the user.
    cautions: Mapping[str, str] = field(default_factory=dict)  # By the quantity that is read.
    advice: str = ""  # If a sensor is missing.


UNKNOWN = Program("")


def _vector(name: str, axes: str = "xyz") -> tuple[str, ...]:
    return tuple(f"{name}.{axis}" for axis in axes)


def _echo(message: str, *fields: str) -> Program:
    header = ("header.stamp.sec", "header.stamp.nanosec", "header.frame_id")
    return Program(f"ros2 topic echo --csv ({message})", fields=(*header, *fields))


def _echoes(covariance: tuple[str, ...]) -> tuple[Program, ...]:
    imu = (
        *(*_vector("orientation", "xyzw"), *covariance),
        *(*_vector("angular_velocity"), *covariance),
        *(*_vector("linear_acceleration"), *covariance),
    )
    return _echo("Imu", *imu), _echo("MagneticField", *_vector("magnetic_field"), *covariance)


_MT_MANAGER = Program(
    "Xsens MT Manager",
    marks=("sampletimefine.*",),
    columns={
        r"gyr_([xyz])": r"gyro \1 (rad/s)",
        r"acc_([xyz])": r"accel \1 (m/s^2)",
        r"(roll|pitch|yaw)": r"\1 (deg)",
        r"(acc|gyr)_?hr_([xyz])": r"uncalibrated \1 \2",
    },
    times=("sampletimefine.*",),
    tick_s=1e-4,
    wraps=(2**32, 864_000_000),  # The 10- and 100-series count one day.
    counter="packetcounter",
    advice="Export Acceleration and Rate of Turn, under Inertial Data",
)
_DOT = Program(
    "Movella DOT",
    marks=("sampletimefine.*",),
    columns={
        r"gyr_([xyz])": r"gyro \1 (deg/s)",
        r"acc_([xyz])": r"accel \1 (m/s^2)",
        **{"euler_x": "roll (deg)", "euler_y": "pitch (deg)", "euler_z": "yaw (deg)"},
    },
    times=("sampletimefine.*",),
    tick_s=1e-6,
    counter="packetcounter",
    advice="Record or export in a mode that has Acc and Gyr, such as Rate Quantities",
)

FORWARD_RIGHT_DOWN = (
    "PX4's axes are forward, right and down, so a level vehicle shows a roll of 180°; "
    "--mounting-rpy 3.14159,0,0 gives forward, left and up"
)
_PX4_ARRAYS = {
    "gyro_rad": "gyro {} (rad/s)",
    "accelerometer_m_s2": "accel {} (m/s^2)",
    "magnetometer_ga": "mag {} (gauss)",
}
_PX4 = Program(
    "PX4",
    marks=(rf"(.*\W)?({'|'.join(_PX4_ARRAYS)})[\W_]0+\]?",),
    columns={
        rf"(.*\W)?{array}[\W_]0?{index}\]?": r"\g<1>" + name.format(axis)
        for array, name in _PX4_ARRAYS.items()
        for index, axis in enumerate("xyz")
    },
    times=(r"(.*\W)?timestamp_sample", r"(.*\W)?timestamp"),
    tick_s=1e-6,
    cautions={"gyro": FORWARD_RIGHT_DOWN},
)

_SENSOR_LOGGER = Program(
    "Sensor Logger",
    marks=("time", "seconds_elapsed", "x", "y", "z"),
    beside="Metadata.csv",
    files={
        "totalacceleration": "accel (m/s^2)",
        "accelerometer": "free accel (m/s^2)",
        "accelerometeruncalibrated": "uncalibrated accel (m/s^2)",
        "gravity": "gravity (m/s^2)",
        "gyroscope": "gyro (rad/s)",
        "gyroscopeuncalibrated": "uncalibrated gyro (rad/s)",
        "magnetometer": "mag (uT)",
        "magnetometeruncalibrated": "uncalibrated mag (uT)",
    },
    times=("time",),
    tick_s=1e-9,
    advice="Record Accelerometer, Gravity and Gyroscope, and give the whole folder",
)

PROGRAMS = (
    *_echoes(("covariance",) * 9),
    *_echoes(("covariance",)),  # With --no-arr.
    _echo("Vector3Stamped", *"xyz"),
    replace(_MT_MANAGER, title="MT Manager"),
    replace(_DOT, title="DeviceTag|OutputRate"),
    replace(_DOT, least_step=4000.0),  # It reaches 120 Hz; an MT would be under 2.5 Hz.
    _MT_MANAGER,
    _PX4,
    replace(_PX4, marks=("timestamp", r"q\[0\]"), columns={r"q\[([0-3])\]": r"q \1"}),
    Program(
        "WitMotion",
        marks=(r"asx\s*\(.*|角速度x.*|chip ?time.*",),
        columns={
            r"(?:as|角速度)([xyz])\s*(\(.*)": r"gyro \1 \2",
            r"加速度([xyz])(.*)": r"accel \1 \2",
            r"磁场([xyz])(.*)": r"mag \1 \2",
            r"chip ?time.*|片上时间.*": "chip time",
            "时间": "time",
            "设备名称": "device",
        },
        times=(r"chip ?time.*|片上时间.*",),  # The other is the time of arrival, in bursts.
    ),
    Program(  # After a spreadsheet; as the board wrote it, it is a serial log.
        "OpenLog Artemis",
        marks=("ax", "gx", "rtctime|imu_degc|output_hz"),
        columns={
            r"a([xyz])": r"accel \1 (mg)",
            r"g([xyz])": r"gyro \1 (deg/s)",
            r"m([xyz])": r"mag \1 (uT)",
        },
        cautions={"mag": "an OpenLog's magnetometer has axes of its own; give --mag-axes=x,-y,-z"},
    ),
    Program(
        "Kalibr",
        marks=("timestamp.*", "omega_x", "alpha_x"),
        columns={r"omega_([xyz])": r"gyro \1 (rad/s)", r"alpha_([xyz])": r"accel \1 (m/s^2)"},
    ),
    Program(
        "Physics Toolbox",
        marks=(r"time\b.*", r"gfx\b.*"),
        columns={
            r"gf([xyz])\b.*": r"accel \1 (g)",
            r"a([xyz])\b.*": r"free accel \1 (m/s^2)",
            r"w([xyz])": r"gyro \1 (rad/s)",
            r"b([xyz])": r"mag \1 (uT)",
        },
    ),
    Program(
        "SensorLog",
        marks=(r"(accelerometer|motionuser)accelerationx\(g\)",),
        columns={
            r"motionrotationrate([xyz])(.*)": r"motion filtered gyro \1 \2",
            r"magnetometer([xyz])(.*)": r"magnetometer uncalibrated \1 \2",
        },
        negates_accel=True,
    ),
    Program(
        "Core Motion",
        marks=(r"useracceleration\.x", r"gravity\.x", r"rotationrate\.x"),
        columns={
            r"useracceleration\.([xyz])": r"free accel \1 (g)",
            r"gravity\.([xyz])": r"gravity \1 (g)",
            r"rotationrate\.([xyz])": r"gyro \1 (rad/s)",
        },
        negates_accel=True,
    ),
    replace(  # Unless "Standardise Units & Frames" was on.
        _SENSOR_LOGGER,
        name="Sensor Logger on iOS",
        title=r"(?s)\A(?!.*,\W*true\b).*,\W*ios\W*,",
        files={**_SENSOR_LOGGER.files, "accelerometeruncalibrated": "uncalibrated accel (g)"},
        negates_accel=True,
    ),
    replace(_SENSOR_LOGGER, title="platform"),
    replace(
        _SENSOR_LOGGER,
        files={**_SENSOR_LOGGER.files, "accelerometeruncalibrated": "unit unknown"},
        cautions={
            "gravity": "without Metadata.csv it is unknown whether this is from iOS, which negates "
            "the accelerometer; if it is, give --accel-axes=-x,-y,-z"
        },
    ),
)
