# TurtleBot3 Burger. Figures from ROBOTIS-GIT/turtlebot3, in the files named.
/**:
  ros__parameters:
    system: unicycle
    radius: 0.13             # from the wheel axle to the rear corners (turtlebot3_burger.urdf)
    margin: 0.04
    goal_tolerance: 0.1
    cruise_speed: 0.22
    wheel_separation: 0.16   # turtlebot3_bringup/param/burger.yaml
    max_wheel_speed: 0.22    # teleop_keyboard.py, as is the speed
    limits:                  # its files allow 2.5 m/s^2 and 2.84 rad/s
      v: [-0.22, 0.22]
      a: [-1.0, 1.0]
      omega: [-1.5, 1.5]

/**/bridge:
  ros__parameters:
    enable_stamped_cmd_vel: true   # false on Humble
    command_delay: 0.1
    source_timeout: 0.7            # the laser turns at 5 Hz
    zero_is_no_return: true        # as its lasers' drivers send it
    scan_resolution: 0.03
    laser_pose: [-0.032, 0.0, 0.0] # from the URDF; used only where tf2 does not know it
