"""The Hill-type muscle model: its parameters, geometry, contraction, anatomies and fit."""
