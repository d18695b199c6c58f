/**:
  ros__parameters:
    system: unicycle
    radius: 0.22
    limits:
      v: [-0.2, 0.6]
controller:
  ros__parameters:
    source_timeout: 0.3
/**/bridge:
  ros__parameters:
    mode: navigate
    cmd_vel_in_topic: cmd_vel_in
    cmd_vel_out_topic: cmd_vel
    odom_topic: odom
    scan_topic: scan
    obstacle_source: scan
    enable_stamped_cmd_vel: true
    odom_frame_id: odom
    base_frame_id: base_link
    center_offset: 0.0
    laser_pose: [0.05, 0.0, 0.0]
    laser_upside_down: false
    command_delay: 0.05
    source_timeout: 0.5
    controller_timeout: 0.25
    stop_pub_timeout: 2.0
    scan_resolution: 0.05
    obstacle_min_range: 0.0
    obstacle_max_range: 6.0
    observation_persistence: 10.0
    track_motion: true
/**/simulator:
  ros__parameters: {noise: 0.005, rays: 360, field_of_view: 360.0, scan_period: 0.1, seed: 1}
