"""A made-up flight as PX4 and ArduPilot log it: heading east, rolled 30° to the right."""

import math
from struct import calcsize, pack

ROLL, YAW = math.radians(30), math.radians(90)
GYRO = (0.25, -0.5, 0.125)
ACCEL = (0.0, -9.8 * math.sin(ROLL), -9.8 * math.cos(ROLL))
FIELDS_GAUSS = [(0.25, 0.0, 0.5), (0.125, 0.25, 0.375)]
NORTH_EAST_DOWN = (3.0, 4.0, -1.0)
TIMES_US = range(10**7, 10**7 + 40 * 10_000, 10_000)
FIX_FROM = 20  # Of the samples.


def ulog_message(kind, body):
    return pack("<HB", len(body), ord(kind)) + body


def ulog(*more_formats):
    formats = [
        b"sensor_combined:uint64_t timestamp;float[3] gyro_rad;pair[2] nested;"
        b"int32_t accelerometer_timestamp_relative;float[3] accelerometer_m_s2;"
        b"uint8_t[4] _padding0;",
        b"vehicle_magnetometer:uint64_t timestamp;uint64_t timestamp_sample;"
        b"float[3] magnetometer_ga;",
        b"sensor_mag:uint64_t timestamp;float x;float y;float z;",
        b"vehicle_attitude:uint64_t timestamp;float[4] q;",
        b"vehicle_gps_position:uint64_t timestamp;float vel_n_m_s;float vel_e_m_s;float vel_d_m_s;"
        b"uint8_t fix_type;bool vel_ned_valid;",
    ]
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), ulog_message("B", bytes(40))]
    parts += (ulog_message("F", f) for f in (*more_formats, b"pair:int16_t a;char b;", *formats))
    for number, text in enumerate(formats):
        instance = text.startswith(b"sensor_mag")
        parts.append(ulog_message("A", pack("<BH", instance, number) + text.partition(b":")[0]))
    (c, s), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in (ROLL, YAW))
    for i, us in enumerate(TIMES_US):
        rows = [
            pack("<HQ3f6xi3f", 0, us, *GYRO, 0, *ACCEL),
            pack("<HQ4f", 3, us, cy * c, cy * s, sy * s, sy * c),
        ]
        if i % 4 == 0:
            rows.append(pack("<HQQ3f", 1, us + 900, us, *FIELDS_GAUSS[0]))
            rows.append(pack("<HQ3f", 2, us, *FIELDS_GAUSS[1]))
            rows.append(pack("<HQ3fBB", 4, us, *NORTH_EAST_DOWN, 3 * (i >= FIX_FROM), 1))
        parts += (ulog_message("D", row) for row in rows)
    return b"".join(parts)


def dataflash():
    formats = {
        0x80: (b"FMT", "BBnNZ", b"Type,Length,Name,Format,Columns"),
        1: (b"IMU", "QBffffff", b"TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
        2: (b"MAG", "QBhhhB", b"TimeUS,I,MagX,MagY,MagZ,Health"),
        3: (b"ATT", "QccC", b"TimeUS,Roll,Pitch,Yaw"),
        4: (b"GPS", "QBBfff", b"TimeUS,I,Status,Spd,GCrs,VZ"),
    }
    as_struct = str.maketrans({"n": "4s", "N": "16s", "Z": "64s", "c": "h", "C": "H"})
    layouts = {kind: "<2sB" + form[1].translate(as_struct) for kind, form in formats.items()}
    rows = [
        (0x80, kind, calcsize(layouts[kind]), name, codes.encode(), columns)
        for kind, (name, codes, columns) in formats.items()
    ]
    north, east, down = NORTH_EAST_DOWN
    for i, us in enumerate(TIMES_US):
        rows += [(1, us, 0, *GYRO, *ACCEL), (1, us, 1, 0, 0, 0, *ACCEL), (3, us, 3000, 0, 9000)]
        if i % 4 == 0:
            rows += [(2, us, n, *(round(1000 * x) for x in FIELDS_GAUSS[n]), 1) for n in (0, 1)]
            course = math.degrees(math.atan2(east, north))
            rows.append(
                (4, us, 0, 3 if i >= FIX_FROM else 1, math.hypot(north, east), course, down)
            )
    return b"".join(pack(layouts[row[0]], b"\xa3\x95", *row) for row in rows)
