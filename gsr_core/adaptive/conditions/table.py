"""A key's conditions, for the code that is not compiled."""

from typing import NamedTuple

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import state as my
from gsr_core.adaptive.ledger import Ledger
from gsr_core.adaptive.schema import Part
from gsr_core.compiled import Floats, Mask, Records
from gsr_core.small_arrays import is_in, zero_for_nan


class Conditions(NamedTuple):
    """A view of the key's state: changes are written through."""

    own: Part
    frame: Part
    ledger: Ledger

    @property
    def records(self) -> Records:
        return self.ledger.conditions

    def off(self) -> list[int]:
        """The channels that are off, in order, and `WHOLE_KEY` first."""
        records = self.records
        return sorted({*records["channel"][records["status"] == my.OFF].tolist()})

    def far_channels(self) -> Mask:
        """Those that have stayed far outside their bands."""
        return np.asarray(self.own.singles[my.FAR_FOR] >= tuning.PERSISTENCE)

    def baselines(self, records: Records) -> Floats:
        """The conditions' present baselines, including any movement of the calendar."""
        season = self.frame.doubles[at.SEASON, records["channel"]]
        return np.asarray(records["baseline"] + zero_for_nan(season - records["season"]))

    def channel_baselines(self, usual: Floats) -> Floats:
        """The level of each channel before it went off, or its `usual` one if it has not."""
        records, levels = self.records, usual.copy()
        records = records[my.is_of_a_level(records) & my.is_standing(records)]
        levels[records["channel"]] = self.baselines(records)
        return levels

    def level_shifts(self, records: Records) -> Floats:
        """Each channel's shift from its baseline, according to these conditions."""
        shifts = np.zeros(self.own.singles.shape[1])
        is_faint_shift = (records["projection"] >= 0) & (records["signal"] == my.LEVEL)
        for row in records["projection"][is_faint_shift].tolist():
            shifts += self.own.singles[my.WEIGHTS + row] * at.usual_sizes(self.frame) ** 2
        levels = records[my.is_of_a_level(records)]
        shifts[levels["channel"]] = levels["shift"]
        return shifts

    def set_bands(self, channels: Records, low: Floats, high: Floats) -> None:
        for first in (my.LOW, my.NEWER_BAND, my.OLDER_BAND):
            self.own.doubles[first : first + 2, channels] = low, high

    def refresh(self) -> None:
        """Update from the records the flags and ranges that the compiled code reads."""
        own, frame, records = self.own, self.frame, self.records
        records = records[my.is_of_values(records)]
        channels, is_standing = records["channel"], my.is_standing(records)
        is_off, is_inside = records["status"] == my.OFF, my.is_inside_band(records)
        # A recovered channel may still be outside its band, and must not widen it on its way in.
        is_coming_in = (records["status"] == my.RECOVERED) & ~is_inside
        for flags, is_set in (
            (frame.singles[at.IS_OFF], is_off),
            (frame.singles[at.IS_OUTSIDE], is_off & ~is_inside),
            (own.singles[my.IS_FROZEN], is_standing | is_coming_in),
        ):
            flags[:] = 0
            flags[channels[is_set]] = 1

        standing = records[is_standing]
        low, high = own.doubles[my.REPORTED_LOW : my.REPORTED_HIGH + 1]
        low[:], high[:] = np.inf, -np.inf
        np.minimum.at(low, standing["channel"], standing["reported_low"])
        np.maximum.at(high, standing["channel"], standing["reported_high"])

    def rearrange(self, places: dict[int, int], old_weights: Floats, old_levels: Floats) -> None:
        """`places` maps each remaining channel to its new position. Open events lose the others."""
        is_gone = ~is_in(np.arange(len(old_levels)), list(places))
        places = places | {my.WHOLE_KEY: my.WHOLE_KEY}
        records = self.records[is_in(self.records["channel"], list(places))]
        records["channel"] = [places[c] for c in records["channel"].tolist()]
        # A weighted sum continues as if the removed channels had kept their last values.
        lost = (old_weights[:, is_gone] @ old_levels[is_gone])[records["projection"]]
        lost *= records["projection"] >= 0
        records["baseline"] -= lost * (records["signal"] == my.LEVEL)
        records["centre"] -= lost * (records["signal"] == my.MAGNITUDE)

        ledger = self.ledger
        ledger.conditions = records
        for event in ledger.events:
            event.channels = [places[c] for c in event.channels if c in places]
        ledger.events = [event for event in ledger.events if event.channels]
        for alarm in ledger.suppressed:
            alarm.channel = places.get(alarm.channel, -1)
