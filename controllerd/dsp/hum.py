"""Notices when what a chain lets through is strong mains hum, and not EMG."""

import math
from typing import Any

from controllerd.compiled import kernel
from controllerd.dsp.chain import Chain
from controllerd.dsp.features import tone_response

BLOCK_S = 0.1
"""Whole cycles of 50 Hz and of 60 Hz, so that neither is mistaken for the other."""
HUM_SHARE, HUM_BLOCKS, MAX_HUM_MVC = 0.7, 3, 0.1


def hum_fields(chain: Chain, rate_hz: float) -> dict[str, float]:
    """One channel's settings and state, for `listen`."""
    # It listens for two tones. With a notch, both are the frequency that the notch leaves.
    one, other = {0: (50, 60), 50: (60, 60), 60: (50, 50)}[chain.mains_hz]
    gain, power = tone_response(chain, (one + other) / 2)
    settings = {
        "block": max(1, round(BLOCK_S * rate_hz)),
        "turn_a": 2 * math.cos(2 * math.pi * one / rate_hz),
        "turn_b": 2 * math.cos(2 * math.pi * other / rate_hz),
        "tone_gain": gain,
        "tone_power": power,
    }
    sums = ("heard", "energy", "new_a", "old_a", "new_b", "old_b", "humming_for")
    return settings | dict.fromkeys(sums, 0.0)


@kernel
def listen(guard: Any, channel: Any, filtered: float) -> None:
    """Count the blocks in a row that are mostly hum, which Goertzel's method measures."""
    next_a = filtered + guard.turn_a * guard.new_a - guard.old_a
    next_b = filtered + guard.turn_b * guard.new_b - guard.old_b
    guard.old_a, guard.new_a = guard.new_a, next_a
    guard.old_b, guard.new_b = guard.new_b, next_b
    guard.energy += filtered * filtered
    guard.heard += 1
    if guard.heard < guard.block:
        return
    at_a = guard.new_a**2 + guard.old_a**2 - guard.turn_a * guard.new_a * guard.old_a
    at_b = guard.new_b**2 + guard.old_b**2 - guard.turn_b * guard.new_b * guard.old_b
    hum_energy = 2 * max(at_a, at_b) / guard.block
    level = guard.tone_gain * math.sqrt(hum_energy / guard.block) ** guard.tone_power
    is_strong = level > channel.rest + MAX_HUM_MVC * channel.span
    is_hum = is_strong and hum_energy > HUM_SHARE * guard.energy
    guard.humming_for = guard.humming_for + 1 if is_hum else 0
    guard.heard = guard.energy = 0.0
    guard.new_a = guard.old_a = guard.new_b = guard.old_b = 0.0
