# Every parameter of fusion_node, at its default. Copy the ones you change into a file of your own.
/**:
  ros__parameters:
    # The algorithm: one of kalman, madgwick, adaptive_gain, wiener, complementary, eqkf, aeqkf, fqa
    filter: kalman
    # Fuse the magnetometer
    use_mag: true
    # Solve each sample from accelerometer and magnetometer alone
    stateless: false
    # Step between samples; 0 uses the stamps: a number from 0 to 10 (s)
    constant_dt: 0.0
    # Axes of the output's world: one of enu, nwu, ned
    world_frame: enu
    # Added to the output's yaw: a number from -6.3 to 6.3 (rad)
    yaw_offset: 0.0
    # Subtracted from the output's yaw: a number from -6.3 to 6.3 (rad)
    declination: 0.0
    # Yaw at the start, when there is no magnetometer: a number from -6.3 to 6.3 (rad)
    initial_yaw: 0.0
    # Gyro bias at the start: a list of 3 numbers from -1 to 1 (rad/s)
    initial_gyro_bias: [0.0, 0.0, 0.0]
    # Above 0, its square fills the covariance diagonal in place of the filter's figure: a number
    # from 0 to 1000 (rad)
    orientation_stddev: 0.0
    # Rate at which the gyro clips; 0 detects it: a number from 0 to 150 (rad/s)
    gyro_range: 0.0
    # Roll, pitch and yaw of the sensor in the output's body frame: a list of 3 numbers from -6.3 to
    # 6.3 (rad)
    # mounting_rpy: [0.0, 0.0, 0.0]
    # Subtracted from the raw reading: a list of 3 numbers (raw unit)
    gyro_offset: [0.0, 0.0, 0.0]
    # Multiplies each raw axis: a number or a list of 3 numbers
    gyro_scale: [1.0, 1.0, 1.0]
    # The raw axes that become x, y and z, as in y,-x,z
    gyro_axes: 'x,y,z'
    # Subtracted from the raw reading: a list of 3 numbers (raw unit)
    accel_offset: [0.0, 0.0, 0.0]
    # Multiplies each raw axis: a number or a list of 3 numbers
    accel_scale: [1.0, 1.0, 1.0]
    # The raw axes that become x, y and z, as in y,-x,z
    accel_axes: 'x,y,z'
    # Subtracted from the raw reading: a list of 3 numbers (raw unit)
    mag_offset: [0.0, 0.0, 0.0]
    # Multiplies each raw axis: a number or a list of 3 numbers
    mag_scale: [1.0, 1.0, 1.0]
    # The raw axes that become x, y and z, as in y,-x,z
    mag_axes: 'x,y,z'
    # Matrix, row by row, applied after mag_offset and mag_scale: a list of 9 numbers
    mag_soft_iron: [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    # Hard iron, added to mag_offset's x: a number (raw unit)
    mag_bias_x: 0.0
    # Hard iron, added to mag_offset's y: a number (raw unit)
    mag_bias_y: 0.0
    # Hard iron, added to mag_offset's z: a number (raw unit)
    mag_bias_z: 0.0
    # Name of the world frame
    fixed_frame: odom
    # Give the output in this frame of the robot; empty for the IMU's
    base_frame: ''
    # Broadcast the orientation on /tf
    publish_tf: true
    # Make the world frame the child in that transform
    reverse_tf: false
    # Subtract gravity from the output's acceleration
    remove_gravity_vector: false
    # Subtract the learnt bias from the output's rate
    remove_gyro_bias: false
    # Used when the input's gyro covariance is all zero: a number from 0 to 100 (rad/s)
    angular_velocity_stddev: 0.01
    # Used when the input's accelerometer covariance is all zero: a number from 0 to 100 (m/s²)
    linear_acceleration_stddev: 0.1
    # Longest wait for a magnetometer reading that is due with the same stamp: a number from 0 to 10
    # (s)
    mag_wait: 0.05
    # Keep the learnt gyro bias in this file across restarts
    bias_file: ''
    # Publish imu/rpy/* and imu/steady_state
    publish_debug_topics: false
    # Where the markers are drawn: a list of 3 numbers (m)
    marker_position: [0.0, 0.0, 0.0]

    # Error-state Kalman filter
    kalman:
      # The gyro's white noise density: a number from 0 to 1 (rad/s/√Hz)
      gyro_noise: 0.0002
      # How fast its bias wanders: a number from 0 to 0.1 (rad/s/√s)
      gyro_bias_walk: 2.0e-05
      # Expected share by which its scale is off: a number from 0 to 0.2
      gyro_scale_error: 0.002
      # How late the sensor's own low-pass filter makes readings; output is predicted ahead: a
      # number from 0 to 0.1 (s)
      latency: 0.002
      # How long a changed field must hold to be taken as the earth's: a number from 1 to 1e+06 (s)
      field_acceptance_time: 30.0

    # Gradient descent (Madgwick 2011)
    madgwick:
      # Beta: how fast the gyro is corrected: a number from 0 to 10 (rad/s)
      gain: 0.1
      # Gyro bias gain; above 0 it replaces rest_bias: a number from 0 to 1 (rad/s²)
      zeta: 0.0
      # Learn the gyro bias while at rest; off gives the paper's behaviour
      rest_bias: true

    # Adaptive-gain Gauss-Newton filter (Tian 2012)
    adaptive_gain:
      # Beta: how fast the gyro is corrected: a number from 0 to 10 (rad/s)
      gain: 0.0756
      # Gyro bias gain; above 0 it replaces rest_bias: a number from 0 to 1 (rad/s²)
      zeta: 0.003
      # A reading further than this from 1 g is left out: a number from 0 to 1000 (m/s²)
      accel_tolerance: 0.25
      # A field whose size is off by more than this share is left out: a number from 0 to 1000
      mag_tolerance: 0.04
      # The field stays out this long after its size is right again; the paper has 0: a number from
      # 0 to 60 (s)
      mag_holdoff: 2.0
      # Learn the gyro bias while at rest; off gives the paper's behaviour
      rest_bias: true

    # Wiener filter for tilt (Rizun 2008), plus heading and gyro bias
    wiener:
      # Delta n: gyro noise density, one-sided: a number from 1e-06 to 1 (rad/s/√Hz)
      gyro_noise: 0.001745
      # Delta v: density of the velocity, one-sided: a number from 0.0001 to 100 (m/s/√Hz)
      slosh: 0.2
      # How slowly heading follows the field: a number from 0.01 to 10000 (s)
      heading_time_constant: 10.0
      # Learn the gyro bias; off gives the paper's behaviour
      estimate_bias: true

    # Nonlinear complementary filter (Szczęsna 2017)
    complementary:
      # kp: an error fades in 2 / gain seconds: a number from 0 to 100 (1/s)
      gain: 2.0
      # Learn the gyro bias while at rest; off gives the paper's behaviour
      rest_bias: true

    # Extended quaternion Kalman filter (Szczęsna 2017)
    eqkf:
      # Tau: how long a rate persists: a number from 0.01 to 100 (s)
      rate_time_constant: 0.5
      # Of the motion's rate; sets Q: a number from 1e-06 to 1000 (rad²/s²)
      rate_variance: 0.4
      # Of a gyro reading at 100 Hz; scaled to the actual rate: a number from 1e-10 to 100 (rad²/s²)
      gyro_variance: 0.001
      # Of each part of the measured quaternion at 100 Hz; scaled to the actual rate: a number from
      # 1e-10 to 100
      quaternion_variance: 1.0e-05
      # Learn the gyro bias while at rest; off gives the paper's behaviour
      rest_bias: true

    # Adaptive extended quaternion Kalman filter (Szczęsna 2017)
    aeqkf:
      # Of a gyro reading at 100 Hz; scaled to the actual rate: a number from 1e-10 to 100 (rad²/s²)
      gyro_variance: 1.0e-06
      # Of an accelerometer reading at 100 Hz; scaled to the actual rate: a number from 1e-10 to 100
      # (m²/s⁴)
      accel_variance: 0.001
      # Of the field's direction at 100 Hz; scaled to the actual rate: a number from 1e-10 to 100
      mag_variance: 1.0e-05
      # Epsilon: a reading further than this from 1 g is left out: a number from 0 to 1000 (m/s²)
      accel_tolerance: 0.4
      # Learn the gyro bias while at rest; off gives the paper's behaviour
      rest_bias: true

    # Accelerometer and magnetometer only, no state (Yun 2008)
    fqa:
      # Learn the gyro bias while at rest; off gives the paper's behaviour
      rest_bias: true
