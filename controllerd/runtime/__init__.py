"""The profile, the tick and the daemon around it."""
