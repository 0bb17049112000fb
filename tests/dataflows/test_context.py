"""What the pipeline adds to closing events, routine changes and the calendar."""

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from tests.support.site import events_of, gsr

pytestmark = pytest.mark.usefixtures("epochs")


def replay(tmp_path, rows, *flags, times=None):
    columns = {f"c{c}": column for c, column in enumerate(rows.T.copy())}
    columns |= {} if times is None else {"time": times.astype("datetime64[s]")}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "rows.parquet")
    return events_of(gsr("replay", tmp_path / "rows.parquet", *flags))


def switching():
    rows = np.random.default_rng(0).standard_normal((6000, 3))
    edges = [500, 900, 1500, 1800, 2700, 3100, 3500, 4100, 4900, 5200, 5700]  # no schedule
    rows[:, :2] += 30 * (np.searchsorted(edges, np.arange(6000), "right") % 2)[:, None]
    return rows


def test_a_recovery_names_its_event_and_routine_ones_are_skipped_only_on_request(tmp_path):
    events = replay(tmp_path, switching())
    assert [event["seen_before"] for event in events] == [0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5]
    assert [event["closes"] for event in events[1::2]] == [event["id"] for event in events[:-1:2]]
    assert {event["closes"] for event in events[::2]} == {None}
    # The sixth is routine too, but it ends one that was written.
    assert replay(tmp_path, switching(), "--skip-routine") == events[:6]


@pytest.mark.parametrize(
    ("flags", "is_quiet"), [(["--time-zone", "Europe/Berlin"], True), ([], False)]
)
def test_the_calendar_follows_the_zone_across_summer_time(tmp_path, flags, is_quiet):
    times = np.datetime64("2026-10-01T00:00", "s").astype(int) + 300 * np.arange(288 * 30)
    is_winter = times >= np.datetime64("2026-10-25T01:00", "s").astype(int)
    hour = (times / 3600 + np.where(is_winter, 1, 2)) % 24
    rows = np.random.default_rng(0).normal(5, 1, (len(times), 2))
    rows[:, 0] += 50 * ((hour >= 8) & (hour < 17))
    columns = {
        "time": pyarrow.array(times, pyarrow.timestamp("s", "UTC")),
        "a": rows[:, 0],
        "b": rows[:, 1],
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "rows.parquet")
    events = events_of(gsr("replay", tmp_path / "rows.parquet", *flags))
    late = [event for event in events if event["detected"]["timestamp"] > "2026-10-15"]
    assert ("a" not in [event["channels"][0]["name"] for event in late]) == is_quiet


def test_the_calendar_can_be_turned_off_and_spikes_on(tmp_path):
    rows = np.random.default_rng(0).standard_normal((1500, 3))
    rows[1000, 1] = 50
    (event,) = replay(tmp_path, rows, "--no-calendar", "--spikes")
    assert (event["pattern"], event["raised_by"]) == ("spike", "precedents")
    assert event["summary"].startswith("c1 rose from")
