"""Checks of each sensor against something independent of it: the command, another, or a model."""
