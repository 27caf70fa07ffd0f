import pytest

from marg_fusion import MargFusionError
from marg_fusion.output_files import replacing
from marg_fusion.pipeline.configuration.parameter_file import filter_arguments, read_parameter_file

CLEAN = """\
# 20 µT
imu_filter:
  ros__parameters:
    filter: Madgwick
    gain: 1
    publish_tf: false
    mag_bias_x: 1e-5
    madgwick:
      zeta: 0.01
    kalman.latency: 0.0
"""
ARGUMENTS = {"filter": "madgwick", "gain": 1.0, "zeta": 0.01, "mag_bias_x": 1e-5}


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "imu.yaml"
    path.write_bytes(CLEAN.replace("\n", newline).encode(encoding))
    assert filter_arguments(read_parameter_file(path)) == ARGUMENTS


def test_of_several_nodes_the_fusion_node_and_the_wildcard_count(tmp_path):
    path = tmp_path / "robot.yaml"
    path.write_text(
        "/**: {ros__parameters: {use_mag: false}}\n"
        "ekf: {ros__parameters: {frequency: 30.0}}\n"
        "robot: {fusion_node: {ros__parameters: {yaw_offset: 1.0}}}\n"
    )
    assert read_parameter_file(path) == {"use_mag": False, "yaw_offset": 1.0}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("gain: 0.1\n", "no 'ros__parameters'"),
        ("a:\n\tros__parameters: {}\n", "line 2.*not tabs"),
        (CLEAN + "    gain: 2\n", "'gain' appears twice"),
        (CLEAN + "  use_mag: false\n", "'use_mag' would be ignored"),
        (CLEAN + "  kalman:\n    latency: 0.0\n", "'latency' would be ignored"),
        ("a:\n  ros__parameters:\n    gain:0.1\n", "'name: value'"),
        ("a: &x [1]\nb: *x\n", "aliases"),
        ("a: {ros__parameters: {}}\nb: {ros__parameters: {}}\n", "/a, /b"),
        ("#" * 2_000_000, "over 1 MB"),
        ("[" * 5000, "nested over 100 levels"),
        ("a: 2024-13-45\n", "line 1.*quotes"),
        (CLEAN.replace("gain: 1", "gain:\xa01"), "no-break spaces.*line 5"),
    ],
    ids=range(12),
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, words):
    path = tmp_path / "bad.yaml"
    path.write_text(text)
    with pytest.raises(MargFusionError, match=words):
        read_parameter_file(path)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [(entry.name, entry.read_text()) for entry in tmp_path.iterdir()] == [("out.csv", "old")]
