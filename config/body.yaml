# body_node's own parameters, at their defaults. docs/body.md explains them.
# The filters' parameters, as in fusion.yaml, may be added here and then hold for every sensor.
/**:
  ros__parameters:
    skeleton: full_body  # Or arm, or your own YAML file.
    height: 0.0  # m; 0 keeps the skeleton's.
    shoe_length: 0.0  # m; likewise.
    pose: n_pose  # Arms down; t_pose for arms out.
    calibration_file: ""
    rate: 100.0  # Hz
    position: [0.0, 0.0, 0.0]  # m
    fixed_frame: odom
    mag_wait: 0.05  # s
