"""From a URDF file to a profile that runs."""
