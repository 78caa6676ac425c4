"""What must hold on every tick, judged from outside the safety stage."""

import numpy as np

IDLE, ACTIVE, DEGRADED, FAULT = range(4)
AS_COMMANDS = {"enable": "mode", "disable": "idle", "reset": "reset", "trip": "stop"}
"""The journal's changes, by the commands that make them."""


def violations(profile, control, commands):
    """`commands` maps a row of `control` to the commands that were obeyed just before it."""
    state, sent = control["state"], control["command"]
    bounds = [profile.actuators[name].bounds for name in control.members("command")]
    low, high, slew = np.array([(b.low, b.high, b.slew_per_s / control.rate_hz) for b in bounds]).T

    def after(name):
        return np.isin(
            np.arange(1, len(state)), [n for n, names in commands.items() if name in names]
        )

    was, now = state[:-1], state[1:]
    driving = (state == ACTIVE) | (state == DEGRADED)
    # The outputs may be cut only on the way out of a mode, never under one.
    halted = ~driving[1:] | after("stop") | after("idle")
    cut = halted & ~sent[1:].any(axis=1)
    # How many periods the safe state has had, missed ones too, since its first tick.
    ticks = control["tick"]
    since = ticks - np.maximum.accumulate(np.where(driving, np.append(ticks[1:], 0), -(10**9)))
    lowering = profile.safety.safe_state
    allowed = 0 if lowering.action == "off" else lowering.lower_s * control.rate_hz + 1
    broken = {
        "an output is not finite": ~np.isfinite(sent).all(axis=1),
        "an output is past its limit": ((sent < low - 1e-12) | (sent > high + 1e-12)).any(axis=1),
        "an output changed too fast": (np.abs(np.diff(sent, axis=0)) > slew + 1e-9).any(axis=1)
        & ~cut,
        "a mode started by itself": ~driving[:-1] & driving[1:] & ~after("mode"),
        "assistance resumed by itself": (was == DEGRADED)
        & (now == ACTIVE)
        & ~after("mode")
        & ~after("reset"),
        "a fault cleared by itself": (was == FAULT) & (now != FAULT) & ~after("reset"),
        "an output is on with no mode in charge": (since > allowed) & sent.any(axis=1),
        "a stop was not obeyed on the next tick": after("stop") & ~after("reset") & (now != FAULT),
    }
    return [f"{what}, at row {np.argmax(where)}" for what, where in broken.items() if where.any()]
