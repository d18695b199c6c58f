# TurtleBot3 Waffle and Waffle Pi. Figures from ROBOTIS-GIT/turtlebot3, in the files named.
/**:
  ros__parameters:
    system: unicycle
    # Its body and wheels in turtlebot3_waffle.urdf.
    footprint: "[[0.07, 0.155], [-0.2, 0.155], [-0.2, -0.155], [0.07, -0.155]]"
    margin: 0.04
    goal_tolerance: 0.1
    cruise_speed: 0.26
    wheel_separation: 0.287  # turtlebot3_bringup/param/waffle.yaml
    max_wheel_speed: 0.26    # teleop_keyboard.py, as is the speed
    limits:                  # its files allow 2.5 m/s^2 and 1.82 rad/s
      v: [-0.26, 0.26]
      a: [-1.0, 1.0]
      omega: [-1.5, 1.5]

/**/bridge:
  ros__parameters:
    enable_stamped_cmd_vel: true   # false on Humble
    command_delay: 0.1
    source_timeout: 0.7            # the laser turns at 5 Hz
    zero_is_no_return: true        # as its lasers' drivers send it
    scan_resolution: 0.03
    laser_pose: [-0.064, 0.0, 0.0] # from the URDF; used only where tf2 does not know it
