"""The simulated wearer and the robot that they wear."""
