"""A study as a BIDS data set, with nothing in it that says when or where it was recorded."""
