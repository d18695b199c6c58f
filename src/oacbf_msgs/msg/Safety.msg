# What the controller promises with the command that has this header, and what held the robot back.

std_msgs/Header header

# As in Command.
string status

# Seconds from the stamp for which no contact is promised, whatever is asked later. Infinity for
# ever, and 0 for no promise.
float64 safe_for

# How the gains were verified: "certificate", "network" or "none".
string verified

# The entry of the last Obstacles message that most changed or prevented the input, or -1.
int32 obstacle

# Whether the guard changed the input.
bool guarded

# One line for a person, or empty when nothing held the robot back.
string reason
