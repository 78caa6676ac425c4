"""A rig's description: reading it, checking it, and its schema."""
