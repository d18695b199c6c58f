cmake_minimum_required(VERSION 3.16)
project(oacbf_msgs)

find_package(ament_cmake REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Alpha.msg
  msg/Command.msg
  msg/Conditions.msg
  msg/ControllerStatus.msg
  msg/Obstacles.msg
  msg/Safety.msg
  msg/State.msg
  DEPENDENCIES builtin_interfaces std_msgs
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
