"""The recording format: its writer, journal and reader, and replay."""
