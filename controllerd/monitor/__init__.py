"""The dashboard: an LSL consumer and a client of the control socket, like any other."""
