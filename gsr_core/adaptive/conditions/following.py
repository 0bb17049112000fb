"""The conditions' work at each record: update the bands, and track the channels that are off."""

import math

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import state as my
from gsr_core.adaptive.frame import Frame
from gsr_core.adaptive.schema import Part
from gsr_core.compiled import ZERO, Record, Records, kernel, where
from gsr_core.explain import TOP_CHANNELS

_CHECKPOINT_ROWS = 64
# A signal is clipped at this many times its shift, so that an outlier delays no recovery.
_SIGNAL_CLIP = 5


@kernel
def take(own: Part, frame: Frame) -> None:
    head, bands, smooth = own.head, own.doubles, frame.doubles[at.SMOOTH]
    head.is_far, unusual = False, 0
    # Nearly always all channels are within their bands, which one vectorised pass shows.
    for c in range(len(smooth)):
        is_outside = (smooth[c] < bands[my.LOW, c]) | (smooth[c] > bands[my.HIGH, c])
        unusual += is_outside | (own.singles[my.FAR_FOR, c] > ZERO)
    if frame.head.takes_records and _is_whole_key_off(frame.conditions):
        unusual = 0  # A condition of the whole key puts all channels off.
    for c in range(len(smooth) if unusual else 0):
        if own.singles[my.FAR_FOR, c] or not bands[my.LOW, c] <= smooth[c] <= bands[my.HIGH, c]:
            _check_band(own, frame, c)
    if frame.head.count % _CHECKPOINT_ROWS == 0:
        _checkpoint(own, frame)
    head.is_due = head.is_far
    head.is_crowded = _is_crowded(frame.conditions)
    for condition in frame.conditions:
        head.is_due |= _follow(own, frame, condition)


@kernel
def _is_whole_key_off(conditions: Records) -> bool:
    count = 0
    for condition in conditions:
        count += condition.channel == my.WHOLE_KEY and condition.status == my.OFF
    return count > 0


@kernel
def _is_crowded(conditions: Records) -> bool:
    """Whether a slight condition that has recovered should wait, to share an event with others.

    It waits while another is on its way back, and while most of many are still off.
    """
    standing = near = coming = 0
    for condition in conditions:
        if condition.status <= my.EXCUSED and condition.signal < my.IS_MISSING:
            standing += 1
            near += condition.near_for > 0
            is_half_way = condition.average / condition.shift < 0.5
            coming += is_half_way and condition.near_for < tuning.PERSISTENCE
    return coming > 0 or (standing > TOP_CHANNELS and near < standing / 2)


@kernel
def _check_band(own: Part, frame: Frame, c: int) -> None:
    """Count the readings that are far outside the band. Other readings widen it."""
    bands, rows, level = own.doubles, own.singles, frame.doubles[at.SMOOTH, c]
    rows[my.FAR_ROWS, c] += rows[my.FAR_FOR, c] > 0
    if frame.row[c] != frame.row[c]:
        return
    low, high, readings = bands[my.LOW, c], bands[my.HIGH, c], frame.singles[at.READINGS, c]
    enough = min(frame.head.warmup / 2, tuning.SHORTEST_WARMUP)
    is_known = rows[my.IS_KNOWN, c] or readings >= enough
    is_learning = frame.head.count <= max(frame.head.muted_until, own.head.learning_until)
    if is_learning or not is_known or low > high:
        # The median of three still repeats the first reading, which may be an outlier.
        if readings < 3:
            return
        bands[my.LOW, c], bands[my.HIGH, c] = min(low, level), max(high, level)
        rows[my.FAR_FOR, c] = 0
        return

    reach = tuning.FAR_OUTSIDE * (high - low)
    far_low = min(low - reach, bands[my.REPORTED_LOW, c])
    far_high = max(high + reach, bands[my.REPORTED_HIGH, c])
    if not far_low < level < far_high and not low <= level <= high:
        rows[my.FAR_ROWS, c] *= rows[my.FAR_FOR, c] > 0
        rows[my.FAR_FOR, c] += 1
        own.head.is_far |= rows[my.FAR_FOR, c] >= tuning.PERSISTENCE
        return

    if not rows[my.IS_FROZEN, c]:
        # Limit the growth, or the first rows of a fault would widen the band enough to hide the
        # rest.
        growth = tuning.BAND_GROWTH * (high - low)
        # A constant channel has had a brief burst, which is all that is known of its range.
        if low == high:
            growth = frame.singles[at.MOVE, c]
            level = frame.doubles[at.BEFORE_LAST, c] if level == low else level
        bands[my.LOW, c] = min(low, max(level, low - growth))
        bands[my.HIGH, c] = max(high, min(level, high + growth))
    rows[my.FAR_FOR, c] = 0


@kernel
def _checkpoint(own: Part, frame: Frame) -> None:
    """Save a copy of the bands, and move each edge a little towards the channel's level."""
    bands, fade = own.doubles, _CHECKPOINT_ROWS / tuning.BAND_LIFE
    is_warming_up = frame.head.count <= frame.head.muted_until
    for edge in range(2):
        for c in range(bands.shape[1]):
            now = bands[my.LOW + edge, c]
            is_live = (own.singles[my.IS_FROZEN, c] == ZERO) & (frame.singles[at.GAP, c] == ZERO)
            level = min(max(frame.doubles[at.SMOOTH, c], bands[my.LOW, c]), bands[my.HIGH, c])
            is_fading = is_live & (bands[my.LOW, c] < bands[my.HIGH, c])
            bands[my.LOW + edge, c] = where(is_fading, now + fade * (level - now), now)
            older = where(is_warming_up, np.nan, bands[my.NEWER_BAND + edge, c])
            bands[my.OLDER_BAND + edge, c] = older
            bands[my.NEWER_BAND + edge, c] = where(is_warming_up, np.nan, now)
    for c in range(bands.shape[1]):
        # A band stays known through a long gap, although the frame then resets the channel.
        if frame.singles[at.READINGS, c] >= tuning.SHORTEST_WARMUP:
            own.singles[my.IS_KNOWN, c] = 1


@kernel
def _follow(own: Part, frame: Frame, condition: Record) -> bool:
    """Update one condition with the newest record. True if it is due for a transition."""
    is_of_a_share = condition.signal >= my.IS_MISSING
    value = _has_trait(frame, condition) if is_of_a_share else _signal(own, frame, condition)
    if value != value:  # Without a reading, nothing changes.
        return False
    condition.age += 1
    if condition.status == my.RECOVERED:
        return bool(condition.age >= condition.deadline)

    if is_of_a_share:
        is_near = _is_share_back(condition, value)
    else:
        is_near = _is_near_baseline(own, frame, condition, value)
    condition.near_for = condition.near_for + 1 if is_near else 0
    if condition.status == my.SETTLED:
        return bool(condition.near_for >= tuning.PERSISTENCE)
    needed = readings_to_recover(condition.relapses, condition.limit, own.head.is_crowded)
    if condition.near_for >= needed:
        return True
    if condition.status == my.EXCUSED:
        return bool(condition.age >= condition.deadline and not is_near)
    return bool(settling(condition.age, condition.moved_at, frame.head) >= 1 and not is_near)


@kernel
def _is_near_baseline(own: Part, frame: Frame, condition: Record, value: float) -> bool:
    """Update the EWMA of the signal's distance from its baseline, and say if that is small."""
    c = condition.channel
    if condition.status == my.OFF and condition.age <= tuning.LASTING and c != my.WHOLE_KEY:
        _note_course(own, frame, condition)
    distance = value - condition.baseline
    if c != my.WHOLE_KEY:
        distance -= season_shift(condition.season, frame.doubles[at.SEASON, c])
    usual_size = 0.0 if condition.signal == my.LEVEL else condition.baseline
    most = _SIGNAL_CLIP * max(abs(condition.shift), usual_size)
    condition.average += condition.rate * (min(max(distance, -most), most) - condition.average)

    is_near = (condition.average if condition.shift > 0 else -condition.average) <= condition.limit
    if c != my.WHOLE_KEY:
        is_near &= is_near_band(condition.low, condition.high, frame.doubles[at.SMOOTH, c])
    return bool(is_near)


@kernel
def _is_share_back(condition: Record, has_trait: float) -> bool:
    condition.reported += condition.rate * (has_trait - condition.reported)
    evidence = evidence_of_a_return(condition.baseline, condition.shift, has_trait)
    condition.average = max(condition.average + evidence, 0.0)
    return bool(condition.average >= condition.limit)


@kernel
def evidence_of_a_return(baseline: float, shift: float, has_trait: float) -> float:
    """The log likelihood ratio of one record, for the baseline share against the shifted one."""
    usual, changed = min(max(baseline, 0.002), 0.998), min(max(baseline + shift, 0.01), 0.99)
    with_trait, without = math.log(usual / changed), math.log((1 - usual) / (1 - changed))
    return has_trait * with_trait + (1 - has_trait) * without


@kernel
def _note_course(own: Part, frame: Frame, condition: Record) -> None:
    """Widen the range of levels that count as already reported, since a fault may grow or swing.

    The range reaches twice the fault's early extent, but at most a few times its shift. A fault
    that was reported within the band gets no such range.
    """
    c, centre = condition.channel, (condition.low + condition.high) / 2
    if condition.reported_low <= condition.reported_high:
        # Noise alone takes a level several of its usual steps away.
        steps = 1.0 if condition.signal == my.LEVEL else tuning.STANDS_OUT
        most = tuning.STANDS_OUT * steps * abs(condition.shift) + (condition.high - centre)
        twice = centre + min(max(2 * (frame.doubles[at.SMOOTH, c] - centre), -most), most)
        condition.reported_low = min(condition.reported_low, twice)
        condition.reported_high = max(condition.reported_high, twice)
        own.doubles[my.REPORTED_LOW, c] = min(own.doubles[my.REPORTED_LOW, c], twice)
        own.doubles[my.REPORTED_HIGH, c] = max(own.doubles[my.REPORTED_HIGH, c], twice)


@kernel
def _has_trait(frame: Frame, condition: Record) -> float:
    """For a condition on a share: 1 if the newest record counts towards it, 0 if not, or NaN."""
    if condition.signal == my.IS_NOVEL:
        return float(frame.head.is_novel)
    value = frame.given[condition.channel]
    if condition.signal == my.IS_MISSING:
        return 0.0 if value == value else 1.0
    if value != value:
        return np.nan
    return 1.0 if value == condition.centre else 0.0


@kernel
def _signal(own: Part, frame: Frame, condition: Record) -> float:
    """The value of the condition's signal at the newest record, or NaN."""
    c, levels = condition.channel, frame.doubles
    if c != my.WHOLE_KEY and frame.row[c] != frame.row[c]:
        return np.nan
    if condition.projection < 0 and c == my.WHOLE_KEY:
        # No row of weights was free for its projection.
        return float(condition.baseline + condition.shift)
    if condition.projection < 0:
        step = abs(levels[at.LAST, c] - levels[at.BEFORE_LAST, c])
        return float(step if condition.signal == my.NOISE else levels[at.SMOOTH, c])

    weights, total, present, all_weights = own.singles[my.WEIGHTS + condition.projection], 0.0, 0, 0
    for i in range(len(weights)):
        last = levels[at.LAST, i]  # A missing channel keeps its last value.
        value = abs(last - levels[at.BEFORE_LAST, i]) if condition.signal == my.NOISE else last
        total += weights[i] * where(last == last, value, levels[at.SMOOTH, i])
        all_weights += weights[i] != ZERO
        present += (weights[i] != ZERO) & (frame.row[i] == frame.row[i])
    if 2 * present <= all_weights:
        return np.nan
    return float(abs(total - condition.centre) if condition.signal == my.MAGNITUDE else total)


@kernel
def readings_to_recover(relapses: int, limit: float, is_crowded: bool) -> int:
    """The readings for which a channel must be near its baseline to recover.

    The extra block lets channels that return within a few rows share an event. A channel needs
    longer if it is flapping, or if its move was slight and it has others to wait for.
    """
    is_doubtful = relapses >= tuning.FLAPPING or (is_crowded and limit < np.inf)
    return tuning.LASTING if is_doubtful else tuning.PERSISTENCE + at.BLOCK


@kernel
def season_shift(then: float, now: float) -> float:
    """How far the calendar has moved a baseline. 0 if it does not predict the channel."""
    shift = now - then
    return shift if shift == shift else 0.0


@kernel
def is_near_band(low: float, high: float, level: float) -> bool:
    slack = tuning.NEAR_SHARE * tuning.FAR_OUTSIDE * (high - low)
    return bool((low - slack <= level) & (level <= high + slack))


@kernel
def settling(age: int, moved_at: float, frame: Record) -> float:
    """The share of `settle_after` that has passed since a condition's last move."""
    if frame.time != frame.time:
        return float(age * tuning.UNTIMED_SECONDS / frame.settle_after)
    least_readings = min(frame.settle_after / 60, tuning.SETTLING_READINGS)
    return float(min((frame.elapsed - moved_at) / frame.settle_after, age / least_readings))
