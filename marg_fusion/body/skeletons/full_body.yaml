# A standing person, for a suit of 17 sensors. docs/body.md explains the keys.
# Lengths are average shares of the height, so measure a person whom they do not fit.
skeleton_version: 1
sizes:
  height: 1.75
  shoe_length: 0.28
segments:
  hip:
    scale: height
    length: 0.06
    direction: [0, 0, 1]
    origin: [0, 0, 0.53]
    leans: true
    imu: hip/imu/data_raw
    mag: hip/imu/mag
  lower_back:
    parent: hip
    scale: height
    length: 0.1
    direction: [0, 0, 1]
    leans: true
  upper_back:
    parent: lower_back
    scale: height
    length: 0.128
    direction: [0, 0, 1]
    leans: true
    imu: upper_back/imu/data_raw
    mag: upper_back/imu/mag
  head:
    parent: upper_back
    scale: height
    length: 0.182
    direction: [0, 0, 1]
    imu: head/imu/data_raw
    mag: head/imu/mag

  shoulder_left:
    parent: upper_back
    scale: height
    length: 0.11
    direction: [0, 1, 0]
    imu: shoulder_left/imu/data_raw
    mag: shoulder_left/imu/mag
  upper_arm_left:
    parent: shoulder_left
    scale: height
    length: 0.186
    t_pose_rpy: [1.5708, 0, 0]
    imu: upper_arm_left/imu/data_raw
    mag: upper_arm_left/imu/mag
  forearm_left:
    parent: upper_arm_left
    scale: height
    length: 0.146
    limits: {x: [-0.7, 0.7], y: [-2.8, 0.3]}
    imu: forearm_left/imu/data_raw
    mag: forearm_left/imu/mag
  hand_left:
    parent: forearm_left
    scale: height
    length: 0.108
    imu: hand_left/imu/data_raw
    mag: hand_left/imu/mag

  shoulder_right:
    parent: upper_back
    scale: height
    length: 0.11
    direction: [0, -1, 0]
    imu: shoulder_right/imu/data_raw
    mag: shoulder_right/imu/mag
  upper_arm_right:
    parent: shoulder_right
    scale: height
    length: 0.186
    t_pose_rpy: [-1.5708, 0, 0]
    imu: upper_arm_right/imu/data_raw
    mag: upper_arm_right/imu/mag
  forearm_right:
    parent: upper_arm_right
    scale: height
    length: 0.146
    limits: {x: [-0.7, 0.7], y: [-2.8, 0.3]}
    imu: forearm_right/imu/data_raw
    mag: forearm_right/imu/mag
  hand_right:
    parent: forearm_right
    scale: height
    length: 0.108
    imu: hand_right/imu/data_raw
    mag: hand_right/imu/mag

  upper_leg_left:
    parent: hip
    scale: height
    length: 0.245
    origin: [0, 0.05, 0]
    imu: upper_leg_left/imu/data_raw
    mag: upper_leg_left/imu/mag
  lower_leg_left:
    parent: upper_leg_left
    scale: height
    length: 0.246
    limits: {x: [-0.4, 0.4], y: [-0.2, 2.8], z: [-0.8, 0.8]}
    imu: lower_leg_left/imu/data_raw
    mag: lower_leg_left/imu/mag
  foot_left:
    parent: lower_leg_left
    scale: shoe_length
    length: 0.79
    direction: [0.75, 0, -0.24]
    imu: foot_left/imu/data_raw
    mag: foot_left/imu/mag

  upper_leg_right:
    parent: hip
    scale: height
    length: 0.245
    origin: [0, -0.05, 0]
    imu: upper_leg_right/imu/data_raw
    mag: upper_leg_right/imu/mag
  lower_leg_right:
    parent: upper_leg_right
    scale: height
    length: 0.246
    limits: {x: [-0.4, 0.4], y: [-0.2, 2.8], z: [-0.8, 0.8]}
    imu: lower_leg_right/imu/data_raw
    mag: lower_leg_right/imu/mag
  foot_right:
    parent: lower_leg_right
    scale: shoe_length
    length: 0.79
    direction: [0.75, 0, -0.24]
    imu: foot_right/imu/data_raw
    mag: foot_right/imu/mag
