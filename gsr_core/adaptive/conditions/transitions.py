"""The state machines' transitions. They know of moves and channels, and nothing of scorers."""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import following, signals
from gsr_core.adaptive.conditions import state as my
from gsr_core.adaptive.ledger import Ledger
from gsr_core.adaptive.measuring.move import Move
from gsr_core.adaptive.measuring.recent import Recent
from gsr_core.adaptive.schema import Part
from gsr_core.compiled import Floats, Mask, Records
from gsr_core.explain import TOP_CHANNELS
from gsr_core.medians import median

_NEARLY_DUE = 0.9  # Channels that are this far on the way settle along with the first.


class Endings(NamedTuple):
    """Copies of the conditions that have just ended, as they were."""

    back: Records
    """Those that have stayed near their baseline."""
    settled: Records
    overdue: Records
    """Those whose excuse has run out, and which are off from now on."""


class Conditions:
    """A view of one key's state machines. All that it changes is in the key's state."""

    def __init__(self, own: Part, frame: Part, ledger: Ledger) -> None:
        self._own, self._frame, self._ledger = own, frame, ledger

    @property
    def records(self) -> Records:
        return self._ledger.conditions

    def off(self) -> list[int]:
        """The channels that are off, in order, and `WHOLE_KEY` first."""
        return sorted({*self.records["channel"][self.records["status"] == my.OFF].tolist()})

    def far_channels(self) -> Mask:
        """Those that have stayed far outside their bands."""
        return np.asarray(self._own.singles[my.FAR_FOR] >= tuning.PERSISTENCE)

    def baselines(self, records: Records) -> Floats:
        """As they are now, where they follow the calendar."""
        season = self._frame.doubles[at.SEASON, records["channel"]]
        return np.asarray(records["baseline"] + np.nan_to_num(season - records["season"]))

    def channel_baselines(self, usual: Floats) -> Floats:
        """The level of each channel before it went off, or its `usual` one if it has not."""
        records, levels = self.records, usual.copy()
        records = records[my.is_of_a_level(records) & (records["status"] <= my.EXCUSED)]
        levels[records["channel"]] = self.baselines(records)
        return levels

    def level_shifts(self, records: Records) -> Floats:
        """How far these conditions have each channel's level from its baseline."""
        shifts = np.zeros(self._own.singles.shape[1])
        is_faint_shift = (records["channel"] == my.WHOLE_KEY) & (records["signal"] == my.LEVEL)
        for row in records["projection"][is_faint_shift & (records["projection"] >= 0)].tolist():
            shifts += self._own.singles[my.WEIGHTS + row] * at.usual_sizes(self._frame) ** 2
        levels = records[my.is_of_a_level(records)]
        shifts[levels["channel"]] = levels["shift"]
        return shifts

    # From normal or off to off.

    def go_off(
        self, move: Move, recent: Recent, deadline: int = 0, is_beyond_band: bool = True
    ) -> list[int]:
        """Open or extend a condition for each channel that moved, and return those channels.

        With a `deadline`, they are excused for so many readings. Unless the excuse holds
        `is_beyond_band` too, their bands may still raise an alarm.
        """
        own, frame, moved = self._own, self._frame, move.unusual > 0
        is_faint = moved & (move.unusual < tuning.STANDS_OUT) & ~self.far_channels()
        if move.residual_weights is not None:
            made = self._with_projection(signals.of_residual(move, recent))
            made["channel"] = move.leader
        elif np.count_nonzero(is_faint) > (0 if move.is_diffuse else TOP_CHANNELS):
            alone = moved & ~is_faint
            together = self._with_projection(signals.of_whole_key(move, ~alone, recent, frame))
            made = np.concatenate([signals.of_channels(move, alone, recent, frame), together])
        else:
            made = signals.of_channels(move, moved, recent, frame)

        if deadline:  # Only a level can be reported later.
            made = made[made["signal"] == my.LEVEL]
        channels = made["channel"][made["channel"] != my.WHOLE_KEY]
        self._forget_recent_extremes(channels)
        made["low"], made["high"] = own.doubles[my.LOW : my.HIGH + 1, made["channel"]]
        made["status"], made["deadline"] = my.EXCUSED if deadline else my.OFF, deadline
        if is_beyond_band:
            self._cover(made, 1 + tuning.FURTHER if deadline else 2)
        made["began"] = frame.head.count - move.age
        made["began_at"] = frame.head.time - move.age * frame.head.spacing
        self._add(made)
        self._note_move(made["channel"])
        if is_beyond_band:
            own.singles[my.FAR_FOR, channels] = 0
        self.refresh()
        return sorted({*made["channel"].tolist()})

    def _cover(self, made: Records, factor: float) -> None:
        """Let those that have left their band stand for up to so many times their distance."""
        centre, channels = (made["low"] + made["high"]) / 2, made["channel"]
        level = np.where(my.is_of_a_level(made), made["reported"], centre)
        is_noisier = (made["signal"] == my.NOISE) & (made["shift"] > 0)
        is_outside = (level < made["low"]) | (level > made["high"]) | self.far_channels()[channels]
        is_covering = (is_outside | is_noisier) & (channels != my.WHOLE_KEY)
        far = centre + factor * (level - centre)
        made["reported_low"][is_covering] = made["reported_high"][is_covering] = far[is_covering]

    def follow(self, move: Move) -> None:
        """Let the conditions that are off stand for a move of theirs that was no news."""
        records, is_far = self.records, self.far_channels()
        channels, is_off = records["channel"], records["status"] == my.OFF
        if move.kind == "mean":
            shift = move.after[channels] - self.baselines(records)
            is_further = is_off & my.is_of_a_level(records) & (move.unusual[channels] > 0)
            is_further &= records["age"] < tuning.LASTING  # It is still growing to its full size.
            is_further &= shift * np.sign(records["shift"]) > np.abs(records["shift"])
            records["shift"][is_further] = shift[is_further]
            records["reported"][is_further] = records["after"][is_further] = move.after[
                channels[is_further]
            ]

        is_far_off = is_off & is_far[channels] & (channels != my.WHOLE_KEY)
        centre = (records["low"] + records["high"]) / 2
        twice = centre + 2 * (self._frame.doubles[at.SMOOTH, channels] - centre)
        for edge, widest in (("reported_low", np.minimum), ("reported_high", np.maximum)):
            records[edge][is_far_off] = widest(records[edge], twice)[is_far_off]
        self._own.singles[my.FAR_FOR, is_far] = 0
        self.refresh()

    def _with_projection(self, projection: signals.Projection) -> Records:
        """Give it a row of weights that no condition which is off still needs, if there is one."""
        records, made = self.records, projection.condition
        needed = records["projection"][records["status"] <= my.EXCUSED].tolist()
        free = [row for row in range(my.PROJECTIONS) if row not in needed]
        if not free:
            made["signal"], made["rate"] = my.LEVEL, 0  # It can only settle.
            return made
        row = min(free, key=records["projection"].tolist().count)
        self._ledger.conditions = records[records["projection"] != row]
        self._own.singles[my.WEIGHTS + row], made["projection"] = projection.weights, row
        return made

    def _forget_recent_extremes(self, channels: Records) -> None:
        bands = self._own.doubles
        channels = channels[self._own.singles[my.IS_FROZEN, channels] == 0]
        low, high = bands[my.OLDER_BAND : my.OLDER_BAND + 2, channels]
        is_known = low <= high
        channels, low, high = channels[is_known], low[is_known], high[is_known]
        self._set_bands(channels, low, high)

    def _set_bands(self, channels: Records, low: Floats, high: Floats) -> None:
        for first in (my.LOW, my.NEWER_BAND, my.OLDER_BAND):
            self._own.doubles[first : first + 2, channels] = low, high

    def _add(self, made: Records) -> None:
        """A channel has one condition for its level and one for its noise. A further move
        replaces it, but keeps its baseline."""
        records = self.records
        is_own = (records["projection"] < 0) & (records["channel"] != my.WHOLE_KEY)
        is_own &= records["status"] != my.SETTLED
        places = {
            (int(records["channel"][i]), int(records["signal"][i])): i
            for i in np.flatnonzero(is_own).tolist()
        }
        is_replaced, baselines = np.zeros(len(records), bool), self.baselines(records)
        is_level = (made["signal"] == my.LEVEL) & (made["projection"] < 0)
        is_level &= made["channel"] != my.WHOLE_KEY
        self._limit_to_band(made, is_level)
        for new in made if places else ():
            i = places.get((int(new["channel"]), int(new["signal"])))
            if i is not None and new["projection"] < 0:
                is_replaced[i] = True
                if records["status"][i] != my.RECOVERED:
                    _extend(records[i], baselines[i], new)
                elif records["age"][i] < tuning.LASTING:
                    new["relapses"] = records["relapses"][i] + 1
        self._ledger.conditions = np.concatenate([records[~is_replaced], made])

    def _limit_to_band(self, made: Records, is_level: Mask) -> None:
        """A channel that is far outside its band is back wherever it is near that band."""
        level, width = made["reported"], made["high"] - made["low"]
        outside = np.maximum(made["low"] - level, level - made["high"])
        made["limit"][is_level & (outside >= tuning.FAR_OUTSIDE * width)] = np.inf

    def _note_move(self, channels: Records) -> None:
        """Their time to settle starts again, unless they have moved too often to be waited for."""
        records = self.records
        events = self._ledger.events
        if len(events) >= tuning.MOST_OPEN_EVENTS:
            channels = np.setdiff1d(channels, events[0].channels)
        is_moved = np.isin(records["channel"], channels) & (records["status"] <= my.EXCUSED)
        records["age"][is_moved], records["moved_at"][is_moved] = 0, self._frame.head.elapsed

    # From off to normal.

    def end_what_is_due(self) -> Endings:
        records, head = self.records, self._frame.head
        status, near_for = records["status"], records["near_for"]
        is_standing = status <= my.EXCUSED
        is_back = (status == my.SETTLED) & (near_for >= tuning.PERSISTENCE)
        is_crowded = bool(self._own.head.is_crowded)
        cases = records[["relapses", "limit"]].tolist()
        needed = np.array(
            [
                following.readings_to_recover(relapses, limit, is_crowded)
                for relapses, limit in cases
            ]
        )
        if is_back.any() or np.any(is_standing & (near_for >= needed)):
            is_back |= is_standing & (near_for >= needed / 2)

        is_waiting = (status == my.OFF) & (near_for == 0)
        shares = np.zeros(len(records))
        for i in np.flatnonzero(is_waiting).tolist():
            shares[i] = following.settling(records["age"][i], records["moved_at"][i], head)
        is_settled = (shares >= _NEARLY_DUE) & (shares.max(initial=0) >= 1)
        is_late = records["age"] >= records["deadline"]
        is_overdue = (status == my.EXCUSED) & is_late & (near_for == 0)
        is_dropped = (status == my.RECOVERED) & is_late

        # A channel that is back at an earlier baseline has left behind all that came since.
        returned = records[is_back & (status == my.SETTLED)]
        is_own = returned["channel"] != my.WHOLE_KEY
        is_level = is_own & (returned["signal"] == my.LEVEL) & (returned["projection"] < 0)
        is_outside = is_level & ~self._is_in_present_band(returned)
        is_back |= is_standing & np.isin(records["channel"], returned["channel"][is_outside])
        self._set_bands(*(returned[name][is_own] for name in ("channel", "low", "high")))
        self._own.singles[my.FAR_FOR, returned["channel"][is_outside]] = 0

        endings = Endings(
            records[is_back], records[is_settled & ~is_back], records[is_overdue & ~is_back]
        )
        self._settle(endings.settled)
        endings.settled["before"] += self.baselines(endings.settled) - endings.settled["baseline"]
        is_dropped |= (status == my.SETTLED) & np.isin(
            records["channel"], endings.settled["channel"]
        )
        # A slow return is not over when it has come near, so the rest gets as long again.
        records["deadline"][is_back] = np.maximum(records["age"][is_back], tuning.LASTING)
        records["status"][is_settled], records["status"][is_back] = my.SETTLED, my.RECOVERED
        records["age"][is_back], records["near_for"][is_back | is_settled] = 0, 0
        records["status"][is_overdue & ~is_back] = my.OFF
        self._ledger.conditions = records[~is_dropped | is_back]
        self.refresh()
        return endings

    def _is_in_present_band(self, records: Records) -> Mask:
        low, high = self._own.doubles[my.LOW : my.HIGH + 1, records["channel"]]
        level = self._frame.doubles[at.SMOOTH, records["channel"]]
        return np.asarray((low <= level) & (level <= high))

    def _settle(self, settled: Records) -> None:
        """The band goes along with the baseline, and takes in the channel's present range."""
        settled = settled[settled["channel"] != my.WHOLE_KEY]
        channels = settled["channel"]
        if not len(channels):
            return
        rows = at.newest(self._frame)[:, channels]
        level = median(rows, self._frame.doubles[at.SMOOTH, channels])
        low, high = settled["low"], settled["high"]
        is_level = (settled["signal"] == my.LEVEL) & (settled["projection"] < 0)
        old_level = np.where(is_level, self.baselines(settled), (low + high) / 2)
        shift = np.where((low <= level) & (level <= high), 0, level - old_level)
        ordered = np.sort(np.where(np.isnan(rows), level, rows), axis=0)
        low, high = np.minimum(low + shift, ordered[1]), np.maximum(high + shift, ordered[-2])
        # A channel that had never moved now has, if only by one tick.
        tick = np.where(low == high, np.abs(settled["shift"]) * tuning.NEAR_SHARE, 0)
        self._set_bands(channels, low - tick, high + tick)

    def refresh(self) -> None:
        """Bring what the compiled parts read of each channel in line with the records."""
        own, frame, records = self._own, self._frame, self.records
        records = records[records["channel"] != my.WHOLE_KEY]
        status, channels = records["status"], records["channel"]
        frame.singles[at.IS_OFF], own.singles[my.IS_FROZEN] = 0, 0
        frame.singles[at.IS_OFF, channels[status == my.OFF]] = 1
        # The rest of a way back must not widen the band, if it comes from outside that.
        level = records["reported"]
        was_inside = (
            my.is_of_a_level(records) & (records["low"] <= level) & (level <= records["high"])
        )
        frame.singles[at.IS_OUTSIDE] = 0
        frame.singles[at.IS_OUTSIDE, channels[(status == my.OFF) & ~was_inside]] = 1
        is_frozen = (status <= my.EXCUSED) | ((status == my.RECOVERED) & ~was_inside)
        own.singles[my.IS_FROZEN, channels[is_frozen]] = 1

        standing = records[status <= my.EXCUSED]
        low, high = own.doubles[my.REPORTED_LOW : my.REPORTED_HIGH + 1]
        low[:], high[:] = np.inf, -np.inf
        np.minimum.at(low, standing["channel"], standing["reported_low"])
        np.maximum.at(high, standing["channel"], standing["reported_high"])

    def rearrange(self, places: dict[int, int], old_weights: Floats, old_levels: Floats) -> None:
        """`places` gives each channel that stays its new position. Events lose the others."""
        is_gone = ~np.isin(np.arange(len(old_levels)), list(places))
        places = places | {my.WHOLE_KEY: my.WHOLE_KEY}
        records = self.records[np.isin(self.records["channel"], list(places))]
        records["channel"] = [places[c] for c in records["channel"].tolist()]
        # A weighted sum goes on as if the channels that have gone had stayed where they were.
        lost = (old_weights[:, is_gone] @ old_levels[is_gone])[records["projection"]]
        lost *= records["projection"] >= 0
        records["baseline"] -= lost * (records["signal"] == my.LEVEL)
        records["centre"] -= lost * (records["signal"] == my.MAGNITUDE)
        self._ledger.conditions = records
        for event in self._ledger.events:
            event.channels = [places[c] for c in event.channels if c in places]
        self._ledger.events = [event for event in self._ledger.events if event.channels]
        for alarm in self._ledger.suppressed:
            alarm.channel = places.get(alarm.channel, -1)


def _extend(old: Records, baseline: float, new: Records) -> None:
    """Make `new` a further move of the condition `old`, whose baseline is now `baseline`."""
    shift = new["reported"] - baseline
    is_same_side = (shift > 0) == (old["shift"] > 0)
    if np.isfinite(new["limit"]):
        new["limit"] = tuning.NEAR_SHARE * abs(shift)
    if is_same_side:
        # It is not back before its first move is undone too.
        new["limit"], new["rate"] = min(new["limit"], old["limit"]), min(new["rate"], old["rate"])
    new["baseline"], new["shift"], new["average"] = baseline, shift, shift
    new["reported_low"] = min(new["reported_low"], old["reported_low"])
    new["reported_high"] = max(new["reported_high"], old["reported_high"])
    for name in ("before", "began", "began_at", "age", "moved_at", "relapses"):
        new[name] = old[name]
    new["relapses"] += not is_same_side and old["age"] < tuning.LASTING
