"""A robot and its wearer that are built from the profile, whatever it describes."""
