"""What the fold needs of the configuration."""

from dataclasses import dataclass

from dataflows.channel_rules import ChannelRules
from dataflows.config import AlertConfig, ReplayConfig
from dataflows.rules import Rulebook

PUBLISH_DELAY = 5_000
"""Milliseconds for which a new incident waits for related alarms from other partitions."""

_ROLLING_ROWS = 30
_LEAST_GAP, _MOST_GAP = 60_000, 1_800_000
_LONGEST_LIFE = 14  # In timeouts. A fault that keeps changing for longer starts a new incident.


@dataclass(frozen=True)
class FoldSettings:
    """Times are in milliseconds."""

    least_severity: float
    timeout: int
    fixed_gap: int | None
    skip_routine: bool
    rulebook: Rulebook
    channel_rules: ChannelRules

    @classmethod
    def of(cls, config: AlertConfig | ReplayConfig) -> "FoldSettings":
        return cls(
            least_severity=config.incident_severity,
            timeout=round(1000 * config.incident_timeout),
            fixed_gap=round(1000 * config.incident_gap) if config.incident_gap else None,
            skip_routine=config.skip_routine,
            rulebook=config.rulebook(),
            channel_rules=ChannelRules(config.channels),
        )

    def gap(self, row_spacing: int) -> int:
        """How far apart a rolling change may begin on two keys, and still be one incident."""
        return self.fixed_gap or min(max(_ROLLING_ROWS * row_spacing, _LEAST_GAP), _MOST_GAP)

    @property
    def widest_gap(self) -> int:
        return self.fixed_gap or _MOST_GAP

    @property
    def longest_life(self) -> int:
        return _LONGEST_LIFE * self.timeout

    @property
    def look_back(self) -> int:
        """No incident that is open now has an older event than this."""
        return 2 * self.longest_life

    def skips_routine(self, key: bytes) -> bool:
        own = self.rulebook.rule_of(key).skip_routine
        return self.skip_routine if own is None else own
