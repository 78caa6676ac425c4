"""The shipped profiles; a package so that they travel inside the wheel."""
