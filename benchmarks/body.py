"""Bodies: accuracy, the library's speed, and body_node's CPU at 17 x 100 Hz."""

import time
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.shared_data import SHARED
from marg_fusion import rotation
from marg_fusion.body import read_skeleton, track_body
from marg_fusion.body.live import LiveBody
from marg_fusion.body.skeleton import Skeleton
from marg_fusion.recordings import Recording
from marg_fusion.simulation import bodies

BODIES = 50
RATE_HZ = 100.0
NODE_S = 20.0
LEGS = SHARED / "data/body/legs.npz"
LEGS_POSE_SPAN = (1.0, 9.0)
SPANS = {"pose_span": bodies.POSE_SPAN, "lean_span": bodies.LEAN_SPAN}


def joint_accuracy(skeleton):
    errors = {"with magnetometers": [], "without, from a saved calibration": []}
    for seed in range(5):
        body = bodies.simulate_body(skeleton, 60.0, RATE_HZ, seed=seed)
        first = track_body(skeleton, body.recordings, **SPANS)
        blind = {name: replace(one, mag=None) for name, one in body.recordings.items()}
        second = track_body(
            skeleton, blind, pose_span=SPANS["pose_span"], mountings=first.mountings
        )
        for found, track in zip(errors.values(), (first, second), strict=True):
            angles = rotation.angle_between(track.joints, body.joints)[:, skeleton.tracked_rows[1:]]
            found.append(np.sqrt(np.mean(angles[body.t > bodies.MOVING_FROM_S] ** 2, axis=0)))
    for label, found in errors.items():
        mean, worst = np.degrees([np.mean(found), np.max(found)])
        print(f"joint error, {label}: mean {mean:.2f}°, worst joint {worst:.2f}° RMS")


def real_legs():
    """Sy et al. 2020: a skeleton with mountings, its recordings, and Vicon's joint angles.

    Nobody leans in this recording, so each mounting is the one that best fits the gyro to Vicon.
    """
    legs = np.load(LEGS)
    t, names, truth = legs["t"], legs["segments"].tolist(), legs["truth"]
    whole = read_skeleton()
    rates = rotation.to_rotation_vector(rotation.relative(truth[:-2], truth[2:]))
    recordings, changes = {}, {name: {"imu": "", "mag": ""} for name in whole.names}
    joints = np.tile(rotation.IDENTITY, (len(t), len(whole.names), 1))
    for k, name in enumerate(names):
        gyro, accel, mag = (legs[part][:, k] for part in ("gyro", "accel", "mag"))
        recordings[name] = Recording(t, gyro, accel, mag)
        fit = Rotation.align_vectors(rates[:, k], gyro[1:-1])[0]
        changes[name] = {"mounting": np.roll(fit.as_quat(), 1)}
        if (parent := whole.segments[row := whole.names.index(name)].parent) >= 0:
            above = truth[:, names.index(whole.names[parent])]
            joints[:, row] = rotation.relative(above, truth[:, k])
    skeleton = Skeleton(tuple(replace(s, **changes[s.name]) for s in whole.segments))
    return skeleton, recordings, skeleton.joint_angles(joints)


def flexion_errors_deg(track, true_angles):
    """RMS at the hips, knees and ankles, while the person walks."""
    errors = (track.skeleton.joint_angles(track.joints) - true_angles)[track.t - track.t[0] > 11.0]
    return np.degrees(np.sqrt(np.mean(errors[:, track.skeleton.tracked_rows[1:], 1] ** 2, axis=0)))


def real_accuracy():
    skeleton, recordings, true_angles = real_legs()
    for use_mag in (True, False):
        parameters = {"use_mag": use_mag}
        track = track_body(skeleton, recordings, pose_span=LEGS_POSE_SPAN, parameters=parameters)
        errors = flexion_errors_deg(track, true_angles)
        print(
            f"real legs {'with' if use_mag else 'without'} magnetometers: flexion is "
            f"{errors.mean():.1f}° RMS off, the worst joint {errors.max():.1f}°",
            *track.notes,
            sep="\n  ",
        )


def library_speed(skeleton, body):
    start_s = time.process_time()
    for _ in range(BODIES):
        track_body(skeleton, body.recordings, **SPANS)
    share = (time.process_time() - start_s) / NODE_S
    print(f"{BODIES} bodies, whole recordings: {share:.1%} of a core, {1 / share:.1f}x real time")

    live_s = 4.0
    moving = body.t >= NODE_S - live_s
    streams = [
        (np.hstack([one.gyro, one.accel])[moving].tolist(), one.mag[moving].tolist())
        for one in body.recordings.values()
    ]
    crowd = [LiveBody(skeleton, body.mountings, {}) for _ in range(BODIES)]
    start_s = time.process_time()
    for row, t in enumerate(body.t[moving].tolist()):
        for live in crowd:
            for sensor, (readings, fields) in zip(live.sensors, streams, strict=True):
                sensor.step(t, readings[row], fields[row])
            live.tick(t)
    share = (time.process_time() - start_s) / live_s
    print(f"{BODIES} bodies, sample by sample: {share:.1%} of a core, {1 / share:.1f}x real time")


def node_cost(skeleton, body, with_mag):
    import psutil
    from diagnostic_msgs.msg import DiagnosticArray
    from tf2_msgs.msg import TFMessage
    from visualization_msgs.msg import MarkerArray

    from marg_fusion.nodes.tools.player import Player, pack_recording
    from marg_fusion.nodes.tools.probe import Probe
    from marg_fusion.nodes.tools.sandbox import Process, node_command

    start_ns = time.time_ns()
    streams = [
        list(pack_recording(one if with_mag else replace(one, mag=None), start_ns))
        for one in body.recordings.values()
    ]
    with Probe.start() as probe:
        players = [Player(probe.node, f"{name}/") for name in body.recordings]
        frames = probe.listen(TFMessage, "/tf", raw=True)
        if with_mag:  # The dearest case.
            probe.listen(MarkerArray, "body/markers", raw=True)
        reports = probe.listen(DiagnosticArray, "/diagnostics")
        with Process(node_command("body_node", "-p", f"use_mag:={with_mag}".lower())) as node:
            probe.connect("/body_node")
            probe.wait_until(lambda: all(p.imu.get_subscription_count() for p in players))
            process = psutil.Process(node.popen.pid)
            before_s, start_s = sum(process.cpu_times()[:2]), time.monotonic()
            # Sensors are not in step, so their samples are spread over each period.
            for row, t in enumerate(body.t.tolist()):
                for place, (player, stream) in enumerate(zip(players, streams, strict=True)):
                    due_s = start_s + t + place / len(players) / RATE_HZ
                    time.sleep(max(due_s - time.monotonic(), 0.0))
                    player.send(stream[row])
            share = (sum(process.cpu_times()[:2]) - before_s) / (time.monotonic() - start_s)
            end_ns = probe.node.get_clock().now().nanoseconds
            probe.wait_until(lambda: reports and reports[-1].header.stamp.sec > end_ns // 10**9 + 1)
    counts = {entry.key: entry.value for entry in reports[-1].status[0].values}
    sent = len(body.t) * len(skeleton.tracked) * (1 + with_mag)
    lost = sent - int(counts["imu messages"]) - int(counts["mag messages"])
    print(
        f"body_node, {len(players)} sensors at {RATE_HZ:g} Hz {'with' if with_mag else 'without'} "
        f"magnetometers and markers: {share:.1%} of a core, {lost} of {sent} messages lost, "
        f"{len(frames) / NODE_S:.0f} TF messages a second"
    )


def main():
    skeleton = read_skeleton()
    joint_accuracy(skeleton)
    if LEGS.exists():
        real_accuracy()
    body = bodies.simulate_body(skeleton, NODE_S, RATE_HZ)
    library_speed(skeleton, body)
    try:
        import rclpy  # noqa: F401
    except ImportError:
        print("body_node: skipped, for want of ROS 2")
        return
    from marg_fusion.nodes.tools.sandbox import private_network

    with private_network():
        for with_mag in (False, True):
            node_cost(skeleton, body, with_mag)


if __name__ == "__main__":
    main()
