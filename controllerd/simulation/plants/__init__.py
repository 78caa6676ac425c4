"""The physics of each rig, one a file. The controller sees only their sensors."""
