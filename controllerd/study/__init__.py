"""A study is a folder: its design, its participants, and what each of their visits recorded."""
