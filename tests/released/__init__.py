"""What each release stored and offered, which every later change must keep."""
