"""Pulls the streams of one daemon until it is ended."""

import sys
import time

import pylsl

from controllerd.hal.lsl_scope import configure_lsl

configure_lsl("machine")
streams = pylsl.resolve_bypred(f"contains(source_id, ':{sys.argv[1]}@')", 4, 120)
if len(streams) < 4:
    sys.exit("the daemon's streams did not appear")
inlets = [pylsl.StreamInlet(stream, as_numpy=True) for stream in streams]
while True:
    for inlet in inlets:
        inlet.pull_chunk()
    time.sleep(0.02)
