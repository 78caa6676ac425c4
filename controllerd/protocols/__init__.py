"""Tasks that a wearer performs from start to end."""
