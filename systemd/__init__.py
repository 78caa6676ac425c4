"""The files that `controllerd service install` puts in place."""
