# Clearpath Jackal. Its size is from Clearpath's data sheet (508 by 430 mm), and its top speed from
# jackal_control/config/control.yaml in jackal/jackal. Its laser is an option, so tf2 must place it.
/**:
  ros__parameters:
    system: unicycle
    footprint: "[[0.254, 0.215], [-0.254, 0.215], [-0.254, -0.215], [0.254, -0.215]]"
    margin: 0.05
    goal_tolerance: 0.25
    cruise_speed: 1.0
    limits:                  # that file allows 20 m/s^2 and 4 rad/s, which is more than tyres grip
      v: [-0.5, 2.0]
      a: [-2.0, 2.0]
      omega: [-2.0, 2.0]

/**/bridge:
  ros__parameters:
    enable_stamped_cmd_vel: true   # false on Humble
    command_delay: 0.1
