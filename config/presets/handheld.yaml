# A hand-held or worn sensor with no robot around it: the node owns odom -> the IMU's frame.
/**:
  ros__parameters:
    kalman.platform: handheld
    publish_tf: true
    use_mag: true
    remove_gyro_bias: true
    # Gestures and steps are easier to see in the acceleration without gravity.
    remove_gravity_vector: true
