"""Tells brief artefacts from EMG, sample by sample: electrode pops, pulses and filled dropouts.

A sample far outside the channel's recent spread begins an excursion. It is let through, since a
quick contraction begins in the same way. If the excursion turns out to be an artefact, the chain
takes it back. Every size is a ratio, so this works in any unit and before any calibration.
"""

import math
from typing import Any

from controllerd.compiled import kernel

CLEAN, BEGINS, SUSPECT, CONFIRMED, BLANKED = range(5)
"""What a sample is. At `BEGINS` an excursion starts, and at `CONFIRMED` it is taken back."""

PATCH_S = 0.1
"""A blanked sample is replaced by the one this much earlier: whole cycles of 50 Hz and of 60 Hz."""
MAX_BLANK_S, MAX_SUSPECT_S, MAX_PULSE_S = 0.25, 0.045, 0.02
SPREAD_S, ATTACK_S, STRIDE_S, SMOOTH_S, CALM_S = 0.025, 0.0015, 0.001, 0.006, 0.005
HELD_S, LONG_HELD_S, DEAD_S = 0.003, 0.018, 0.05
LONE_S = 0.25
"""A motor unit at work fires again sooner than this."""
MAX_LOBES = 2
"""A contraction that falls quiet by chance has swung more often than this."""

# In spreads. A spread is the mean distance from the baseline, 0.8 standard deviations of noise.
NOISE, EXCURSION, SUDDEN, LARGE, HUGE = 3.0, 5.0, 9.0, 10.0, 25.0
# In shares of the excursion's peak.
ABRUPT, LOPSIDED, SMOOTH, CALM, TAIL = 0.8, 0.6, 0.09, 0.03, 0.005
# In shares of its area, which is left when its two sides are set off against each other.
ONE_SIDED = 0.85
TELLING_STEPS = 16
"""A signal that moves by so many of the converter's steps does not repeat a value by chance."""

BURDEN_S, HEAVY_S, MAX_BURDEN = 0.5, 0.07, 5.0
"""Each artefact adds 1 to the burden, as does each `HEAVY_S` blanked. It fades in `BURDEN_S`."""


def blanking_fields(rate_hz: float) -> dict[str, float]:
    """One channel's settings and state, for `screen`."""

    def samples(seconds: float, least: int) -> int:
        return max(least, round(seconds * rate_hz))

    settings = {
        "patch": samples(PATCH_S, 1),
        "max_blank": samples(MAX_BLANK_S, 1),
        "max_suspect": samples(MAX_SUSPECT_S, 10),
        "max_pulse": samples(MAX_PULSE_S, 7),
        "heavy": HEAVY_S * rate_hz,
        "attack": samples(ATTACK_S, 1),
        "stride": samples(STRIDE_S, 1),
        "smooth": samples(SMOOTH_S, 4),
        "calm": samples(CALM_S, 3),
        "held": samples(HELD_S, 4),
        "long_held": samples(LONG_HELD_S, 6),
        "dead": samples(DEAD_S, 8),
        "lone": samples(LONE_S, 1),
        "follow": 1 / samples(SPREAD_S, 12),
        "fade": math.exp(-1 / (BURDEN_S * rate_hz)),
    }
    background = ("known_for", "baseline", "spread", "roughness", "previous", "same_for", "entry")
    excursion = ("age", "peak", "early_peak", "opposite_peak", "net", "area", "height", "slope")
    shape = ("lobes", "lobe_side")
    outcome = ("calm_for", "smooth_for", "phase", "side", "burden", "since_large")
    extremes = {"finest_step": math.inf, "bottom": math.inf, "top": -math.inf}
    return settings | dict.fromkeys((*background, *excursion, *shape, *outcome), 0.0) | extremes


@kernel
def screen(guard: Any, measured: float, x: float) -> int:
    """What the next sample is. `x` is the `measured` one, less any heartbeat."""
    guard.burden *= guard.fade
    if guard.burden < 1e-9:  # numbers that fade for ever become slow to work with
        guard.burden = 0.0
    _note_step(guard, measured)
    guard.since_large += 1
    is_blanked = guard.phase >= CONFIRMED and _goes_on(guard, x - guard.baseline)
    away = x - guard.baseline

    if is_blanked:
        phase = BLANKED
    elif guard.phase in (BEGINS, SUSPECT) and abs(away) <= EXCURSION * guard.peak:
        phase = _weigh(guard, away)
        if phase != SUSPECT and guard.peak > LARGE * guard.spread:
            guard.since_large = 0
    elif guard.known_for > guard.patch and (
        abs(away) > EXCURSION * guard.spread or _is_repeated(guard)
    ):
        _begin(guard, away)
        phase = BEGINS
    else:
        phase = CLEAN

    if phase == CLEAN:
        _learn(guard, x)
    elif phase == CONFIRMED:
        if guard.same_for < guard.long_held:  # a held value is no sign of a bad electrode
            guard.burden += 1
        # It lasts while the signal stays on this side. A filled dropout ends with its repeats.
        guard.side = 0.0 if _is_repeated(guard) else math.copysign(1.0, away)
    guard.phase = phase
    return phase


@kernel
def _note_step(guard: Any, measured: float) -> None:
    step = abs(measured - guard.previous) if guard.same_for else 0.0  # or it is the first
    guard.previous = measured
    if step > 0:
        guard.same_for = 1
        guard.entry = step
        guard.finest_step = min(guard.finest_step, step)
        guard.bottom = min(guard.bottom, measured)
        guard.top = max(guard.top, measured)
    else:
        guard.same_for += 1
    guard.roughness += guard.follow * (step - guard.roughness)


@kernel
def _learn(guard: Any, x: float) -> None:
    """Follow the baseline and the spread. Outliers count little, so no pulse hides the next."""
    if guard.known_for == 0 or guard.same_for >= guard.dead:
        guard.known_for = 0
        guard.baseline = x
    guard.known_for += 1
    away = x - guard.baseline
    weight = guard.follow
    if guard.known_for * weight <= 1:
        weight = 1 / guard.known_for
    else:
        most = NOISE * max(guard.spread, guard.finest_step)
        away = min(max(away, -most), most)
    guard.baseline += weight * away
    guard.spread += weight * (abs(away) - guard.spread)


@kernel
def _is_repeated(guard: Any) -> bool:
    """Whether the sample repeats the last one, other than by chance or by clipping."""
    if guard.same_for < 2:
        return False
    at_rail = guard.previous != 0 and not guard.bottom < guard.previous < guard.top
    return not at_rail and max(guard.roughness, guard.entry) > TELLING_STEPS * guard.finest_step


@kernel
def _begin(guard: Any, away: float) -> None:
    guard.age = 1
    guard.peak = guard.early_peak = guard.area = abs(away)
    guard.net = guard.height = guard.slope = away
    guard.side = guard.lobe_side = math.copysign(1.0, away)
    guard.lobes = 1
    guard.opposite_peak = 0.0
    guard.smooth_for = guard.calm_for = 0.0


@kernel
def _measure(guard: Any, away: float, spread: float) -> None:
    """Add a sample to the excursion."""
    guard.age += 1
    guard.peak = max(guard.peak, abs(away))
    guard.opposite_peak = max(guard.opposite_peak, -guard.side * away)
    guard.net += away
    guard.area += abs(away)
    if guard.age <= guard.attack:
        guard.early_peak = guard.peak
    is_calm = abs(away) < max(NOISE * spread, CALM * guard.peak)
    guard.calm_for = guard.calm_for + 1 if is_calm else 0
    if -guard.lobe_side * away > max(EXCURSION * spread, SMOOTH * guard.peak):
        guard.lobes += 1
        guard.lobe_side = -guard.lobe_side
    if (guard.age - 1) % guard.stride == 0:  # so that smooth means the same at any rate
        slope = away - guard.height
        is_smooth = abs(slope - guard.slope) < SMOOTH * guard.peak
        guard.smooth_for = guard.smooth_for + guard.stride if is_smooth else 0
        guard.height, guard.slope = away, slope


@kernel
def _weigh(guard: Any, away: float) -> int:
    """Decide on the excursion, if that can be done yet."""
    spread = max(guard.spread, guard.finest_step)
    _measure(guard, away, spread)
    if _is_repeated(guard):
        # Radio links often hold a value for a moment. Within the usual spread, that does no harm.
        is_fill = guard.previous == 0 or abs(away) > LARGE * spread
        enough = guard.held if is_fill else guard.long_held
        return CONFIRMED if guard.same_for >= enough else SUSPECT
    if guard.peak <= EXCURSION * guard.spread:  # it began with a repeat, which has ended
        return CLEAN

    # A contraction goes on swinging, so only what has ended or turned smooth can be an artefact.
    is_over = guard.calm_for >= guard.calm
    if (is_over or guard.smooth_for >= guard.smooth) and _is_misshapen(guard, away, spread):
        return CONFIRMED
    if is_over:
        # A two-sided pop has an action potential's shape, but it comes alone.
        is_lone = guard.peak > HUGE * spread and guard.since_large > guard.lone
        return CONFIRMED if is_lone and guard.lobes <= MAX_LOBES else CLEAN
    if guard.age >= guard.max_suspect:  # it lasts, so it is the new background
        guard.spread = max(guard.spread, guard.area / guard.age)
        return CLEAN
    return SUSPECT


@kernel
def _is_misshapen(guard: Any, away: float, spread: float) -> bool:
    """A heartbeat swells slowly. An action potential goes both ways, and takes its time."""
    if guard.early_peak <= SUDDEN * spread or guard.peak <= LARGE * spread:
        return False
    if abs(guard.net) > ONE_SIDED * guard.area:
        return True
    if guard.peak <= HUGE * spread:
        return False
    is_pulse = guard.early_peak >= ABRUPT * guard.peak and guard.age <= guard.max_pulse
    # An amplifier's high-pass answers a pop with a long, low tail on the other side.
    is_lopsided = guard.opposite_peak < LOPSIDED * guard.peak
    return is_pulse or (is_lopsided and abs(away) > SMOOTH * guard.peak)


@kernel
def _goes_on(guard: Any, away: float) -> bool:
    """Whether a confirmed artefact takes this sample too."""
    is_back = guard.side * away <= max(guard.spread, TAIL * guard.peak)
    if is_back and guard.same_for < guard.held:
        return False
    guard.age += 1
    guard.burden += 1 / guard.heavy
    if guard.side and guard.age > guard.max_suspect and guard.peak <= HUGE * guard.spread:
        guard.baseline += away  # a small shift that lasts, as when a cable moves
        return False
    if guard.age <= guard.max_blank:
        return True
    guard.burden = MAX_BURDEN + 1  # too long to be made up, so the channel is bad
    guard.known_for = 0
    return False
