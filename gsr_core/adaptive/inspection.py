"""What a key's detector holds of each channel, for answering "why did it not fire?"."""

import numpy as np

from gsr_core.adaptive import frame as at
from gsr_core.adaptive import tuning
from gsr_core.adaptive.conditions import state as states
from gsr_core.adaptive.conditions.table import Conditions
from gsr_core.adaptive.ledger import Ledger
from gsr_core.adaptive.memory import Memory
from gsr_core.monitor import ChannelState, Inspection


def inspect(memory: Memory, ledger: Ledger, newest_index: int) -> Inspection:
    frame, bands = memory.part(at.STATE), memory.part(states.STATE)
    conditions, offset = Conditions(bands, frame, ledger), newest_index - int(frame.head.count)
    season = frame.doubles[at.SEASON]
    usual = np.where(np.isnan(season), frame.doubles[at.LEVEL], season)
    baselines = conditions.channel_baselines(usual)
    standing = conditions.records[conditions.records["status"] <= states.EXCUSED]
    excused, off = set(standing["channel"].tolist()), set(conditions.off())

    channels = []
    for c in range(memory.dimension):
        low, high = bands.doubles[states.LOW : states.HIGH + 1, c].tolist()
        reach, has_band = tuning.FAR_OUTSIDE * (high - low), low <= high
        channels.append(
            ChannelState(
                state="off" if c in off else "excused" if c in excused else "normal",
                level=float(frame.doubles[at.SMOOTH, c]) if has_band else None,
                baseline=float(baselines[c]) if has_band else None,
                band=(low, high) if has_band else None,
                far_outside=(low - reach, high + reach) if has_band else None,
            )
        )
    suppressed = [each.at_row(each.count + offset) for each in ledger.suppressed]
    return Inspection(channels, suppressed)
