"""Laws for joints that shape-memory wires pull, each heated by a duty from 0 to 1."""
