"""A replay that outlasts many of Bytewax's epochs, while keys come and go."""

import functools

import pytest

from tests.support import forking, long_export
from tests.support.long_export import HOSTS, LAST_DAYS, ROWS_A_DAY, STEP_DAY, without_offsets
from tests.support.site import events_of, gsr

FLAGS = {
    "records": (),
    "event time": ("--every", "10m", "--silent-after", "2h", "--key-expiry", "2d"),
}
ORDERS = {"by host": long_export.readings, "by time": long_export.by_time}


@functools.cache
def read_at_once(flags):
    text = long_export.as_csv(long_export.by_time())
    return without_offsets(events_of(gsr("replay", "-", "--key-field", "host", *flags, stdin=text)))


def read_slowly(monkeypatch, order, *flags):
    monkeypatch.setattr(forking, "replay_epoch", 0.001)
    parts = long_export.in_parts(long_export.as_csv(ORDERS[order]()), 20)
    return gsr("replay", "-", "--key-field", "host", *flags, stdin=parts, pause=0.01)


@pytest.mark.parametrize("flags", FLAGS)
@pytest.mark.parametrize("order", ORDERS)
def test_weeks_of_many_hosts_give_the_same_events_in_any_order_and_at_any_pace(
    monkeypatch, order, flags
):
    wanted = read_at_once(FLAGS[flags])
    stepped = {e["key"] for e in wanted if e["change"][0] == STEP_DAY * ROWS_A_DAY}
    assert len(stepped) == HOSTS - len(LAST_DAYS)
    assert without_offsets(events_of(read_slowly(monkeypatch, order, *FLAGS[flags]))) == wanted


def test_it_prints_the_incidents(monkeypatch):
    incidents = events_of(read_slowly(monkeypatch, "by host", "--incidents"))
    assert max(len(incident["keys"]) for incident in incidents) == HOSTS - len(LAST_DAYS)
