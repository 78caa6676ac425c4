"""Lab file formats, in and out."""
