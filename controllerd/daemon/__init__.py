"""The live process: pacing, commands, the socket, LSL, start-up and shutdown."""
