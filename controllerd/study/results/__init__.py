"""From a study's recordings to its tables, its statistics and its page."""
