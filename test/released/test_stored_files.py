"""What a release stored opens with the values that plain YAML, CSV and bag readers find in it."""

import warnings

import numpy as np
import yaml
from release_support import RELEASES, flat_parameters, for_each
from rosbags.highlevel import AnyReader

from marg_fusion import create_filter, rotation
from marg_fusion.body import read_skeleton
from marg_fusion.body.mountings import read_calibration
from marg_fusion.cli.common.filter_options import DECLARED, from_file
from marg_fusion.nodes.fusion.bias_file import BiasFile
from marg_fusion.pipeline.configuration.parameter_file import filter_arguments
from marg_fusion.recordings import ReadOptions, read_recording
from marg_fusion.recordings.bags.reader import read_bag_reference
from marg_fusion.recordings.csv.reader import read_csv_reference

FILES = [
    path for folder in RELEASES for path in sorted(folder.iterdir()) if path.name != "names.txt"
]


def check_parameters(path, stored):
    values = from_file(path)
    assert values == flat_parameters(stored)
    for name, value in values.items():
        np.testing.assert_array_equal(DECLARED[name].check(value), value, name)
    create_filter(**filter_arguments(values))


def check_bias(path, stored):
    file = BiasFile(str(path))
    assert file.problem == ""
    defaults = {name: parameter.default for name, parameter in DECLARED.items()}
    assert list(file.initial_bias(defaults)) == stored["raw_gyro_at_rest"]


def check_skeleton(path, stored):
    skeleton = read_skeleton(path)
    assert set(skeleton.names) == {*read_skeleton(stored["extends"]).names, *stored["segments"]}
    for name, entry in stored["segments"].items():
        segment = skeleton.segments[skeleton.names.index(name)]
        assert entry.keys() <= {"imu", "mounting_rpy"}, "compare the other keys here too"
        if "imu" in entry:
            assert segment.imu == (entry["imu"] or "")
        if "mounting_rpy" in entry:
            mounting = rotation.from_rpy(entry["mounting_rpy"])
            assert rotation.angle_between(segment.mounting, mounting) < 1e-12


def check_body_calibration(path, stored):
    mountings = read_calibration(path, read_skeleton(path.with_name("skeleton.yaml")))
    assert mountings.keys() == stored["mountings"].keys()
    for name, parts in stored["mountings"].items():
        np.testing.assert_allclose(mountings[name], parts, rtol=0, atol=2e-9)


def check_yaml(path):
    stored = yaml.safe_load(path.read_text(encoding="utf-8"))
    by_key = {
        "marg_fusion_gyro_bias": check_bias,
        "skeleton_version": check_skeleton,
        "calibration_version": check_body_calibration,
    }
    next((by_key[key] for key in stored if key in by_key), check_parameters)(path, stored)


def check_fused_csv(path):
    stored = np.genfromtxt(path, delimiter=",", names=True)
    stamps_ns, orientation, _ = read_csv_reference(path, ReadOptions())
    np.testing.assert_array_equal(stamps_ns, np.rint(stored["t"] * 1e9))
    expected = np.column_stack([stored[f"q{part}"] for part in "wxyz"])
    np.testing.assert_allclose(orientation, expected, rtol=0, atol=2e-12)


def check_fused_bag(path):
    with AnyReader([path]) as bag:
        stored = [(c.topic, bag.deserialize(data, c.msgtype)) for c, _, data in bag.messages()]

    def table(topic, field, parts="xyz"):
        values = [getattr(message, field) for name, message in stored if name == topic]
        return np.array([[getattr(value, part) for part in parts] for value in values])

    stamps = [message.header.stamp for name, message in stored if name == "/imu/data_raw"]
    recording = read_recording(path)
    assert recording.stamp_ns.tolist() == [s.sec * 10**9 + s.nanosec for s in stamps]
    np.testing.assert_array_equal(recording.gyro, table("/imu/data_raw", "angular_velocity"))
    np.testing.assert_array_equal(recording.accel, table("/imu/data_raw", "linear_acceleration"))
    np.testing.assert_array_equal(recording.mag, table("/imu/mag", "magnetic_field"))
    _, orientation, _ = read_bag_reference(path, ReadOptions(truth_topic="/imu/data"))
    np.testing.assert_allclose(orientation, table("/imu/data", "orientation", "wxyz"), atol=1e-15)


CHECKS = {".yaml": check_yaml, ".csv": check_fused_csv, ".mcap": check_fused_bag}


@for_each("path", FILES)
def test_a_stored_file_opens_whole(path):
    assert path.suffix in CHECKS, "add a check for this kind of file"
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # Such as about a part that was left out.
        CHECKS[path.suffix](path)
