# A multirotor whose position estimator owns the transform to base_link.
/**:
  ros__parameters:
    kalman.platform: multirotor
    # Needs a static transform from base_link to the IMU's frame, or mounting_rpy.
    base_frame: base_link
    publish_tf: false
    use_mag: true
    remove_gyro_bias: true
    # Control loops come first: never hold a sample back for its magnetometer reading.
    mag_wait: 0.0
    # Rotor vibration, for drivers that give no covariance.
    angular_velocity_stddev: 0.05
    linear_acceleration_stddev: 1.0
