"""Limits, checks, the safe state and the state machine."""
