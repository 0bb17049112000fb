"""The short form of `make soak`. It judges only counts that do not depend on the machine's speed.

The long form judges times too, and test_pace.py that processes stay in step.
"""

import pytest

from benchmarks.soak import soak
from benchmarks.workloads import BROKER_TIME


@pytest.mark.parametrize("processes", [1, 2])
def test_a_job_does_not_age(make_site, processes):
    figures = soak(make_site(config=BROKER_TIME), 100, 0.5, rate=3000, processes=processes)
    expired = figures["keys expired so far"][3]
    assert expired > 2000
    for count in ("descriptors", "threads"):
        assert figures[count][3] <= 1.2 * figures[count][1]
    assert figures["keys"][3] < 800
    assert figures["stored rows"][3] < 2 * 600 + 500 * processes
