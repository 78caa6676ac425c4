"""Scores and outcome measures."""
