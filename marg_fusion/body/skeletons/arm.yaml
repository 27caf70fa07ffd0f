# A right arm on a trunk, for 4 sensors. docs/body.md explains the keys.
skeleton_version: 1
sizes:
  height: 1.75
segments:
  trunk:
    scale: height
    length: 0.288
    direction: [0, 0, 1]
    origin: [0, 0, 0.53]
    leans: true
    imu: trunk/imu/data_raw
    mag: trunk/imu/mag
  upper_arm:
    parent: trunk
    scale: height
    length: 0.186
    origin: [0, -0.11, 0.288]
    t_pose_rpy: [-1.5708, 0, 0]
    imu: upper_arm/imu/data_raw
    mag: upper_arm/imu/mag
  forearm:
    parent: upper_arm
    scale: height
    length: 0.146
    limits: {x: [-0.7, 0.7], y: [-2.8, 0.3]}
    imu: forearm/imu/data_raw
    mag: forearm/imu/mag
  hand:
    parent: forearm
    scale: height
    length: 0.108
    imu: hand/imu/data_raw
    mag: hand/imu/mag
