# A ground robot whose odometry or robot_localization owns odom -> base_link.
/**:
  ros__parameters:
    kalman.platform: ground
    # Needs a static transform from base_link to the IMU's frame, or mounting_rpy.
    base_frame: base_link
    publish_tf: false
    # Motors and steel floors bend the field. Turn this on outdoors, after calibrating.
    use_mag: false
    remove_gyro_bias: true
