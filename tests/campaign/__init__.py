"""The fault campaign, for the tests and for `make soak` alike."""
