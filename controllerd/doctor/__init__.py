"""`controllerd doctor`: what stands between a profile and a working rig."""
