# TurtleBot 4. Figures from turtlebot/turtlebot4 and iRobotEducation/create3_sim, in the files named.
/**:
  ros__parameters:
    system: unicycle
    radius: 0.175            # turtlebot4_navigation/config/nav2.yaml, as is the cruise speed
    margin: 0.04
    goal_tolerance: 0.15
    cruise_speed: 0.26
    wheel_separation: 0.233  # irobot_create_control/config/control.yaml, as are the limits
    max_wheel_speed: 0.46
    limits:
      v: [-0.46, 0.46]
      a: [-0.9, 0.9]
      omega: [-1.9, 1.9]

/**/bridge:
  ros__parameters:
    enable_stamped_cmd_vel: true   # false on Humble
    command_delay: 0.1
    inf_is_valid: false            # Slamtec's driver sends +Inf for a failed reading
    scan_resolution: 0.04
    laser_pose: [-0.04, 0.0, 1.5708] # turtlebot4.urdf.xacro; used only where tf2 does not know it
