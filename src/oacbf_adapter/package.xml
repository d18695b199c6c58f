<?xml version="1.0"?>
<package format="3">
  <name>oacbf_adapter</name>
  <version>0.2.0</version>
  <description>Chooses barrier gains online, with a learned ensemble and a rollout certificate.</description>
  <maintainer email="oacbf@example.invalid">The oacbf project</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>oacbf_controller</exec_depend>
  <exec_depend>oacbf_msgs</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <exec_depend>python3-rich</exec_depend>
  <!-- From pip, as pyproject.toml lists them: casadi, daqp, safetensors, and torch for training. -->
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
