"""Bringing a new robot into use: its signs, its model and its gains."""
