"""Kinematics and dynamics of arms and robots."""
