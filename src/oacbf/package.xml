<?xml version="1.0"?>
<package format="3">
  <name>oacbf</name>
  <version>0.2.0</version>
  <description>What users import, and the command line.</description>
  <maintainer email="oacbf@example.invalid">The oacbf project</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>oacbf_adapter</exec_depend>
  <exec_depend>oacbf_bridge</exec_depend>
  <exec_depend>oacbf_controller</exec_depend>
  <exec_depend>oacbf_sim</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-rich</exec_depend>
  <exec_depend>python3-typer</exec_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
