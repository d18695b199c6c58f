"""What a robot is, the built-in ones, and loading one from a file."""
