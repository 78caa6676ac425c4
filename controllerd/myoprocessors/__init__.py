"""Models that turn EMG envelopes into joint torque."""
