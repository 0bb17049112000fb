"""The mathematics of Graph Spanning Ratio (GSR) change detection.

Only the names listed here are public. The package knows nothing of Kafka, files or clocks.
"""

from gsr_core import laws
from gsr_core.change import Change, Channel
from gsr_core.comparing import Comparison, compare
from gsr_core.detector import Detector
from gsr_core.ratios import spanning_ratios
from gsr_core.settings import Settings
from gsr_core.state import StateError
from gsr_core.static import StaticResult, static_test

__all__ = [
    "Change",
    "Channel",
    "Comparison",
    "Detector",
    "Settings",
    "StateError",
    "StaticResult",
    "compare",
    "laws",
    "spanning_ratios",
    "static_test",
]
