"""The systemd service: putting it in place, and its stop hook."""
