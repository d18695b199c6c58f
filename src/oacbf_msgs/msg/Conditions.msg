# What the bridge tells the controller at every step, besides the state and the obstacles.
std_msgs/Header header

# All the jumps of the odometry so far, as x, y and yaw: from its first frame to its present one.
float64[3] frame

# x, y and radius of each disc in turn, along the edge of the space that has been seen free.
float64[] unseen

# The share of its stated acceleration that the robot has, and the share of that which the guard
# does not count on.
float64 authority
float64 reserve

# Whether something other than an obstacle keeps the robot from moving.
bool held

# Where the driver takes commands, and their type, such as "geometry_msgs/msg/Twist". If these
# messages end, the controller sends a stop there.
string driver_topic
string driver_type
