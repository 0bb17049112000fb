"""Series that are renamed, coincide or are told apart by mistake, and what is said of each."""

import json
import re
import shlex

import numpy as np
import pytest

from tests.support.producers import MINUTE, START, otlp, prometheus, telegraf
from tests.support.site import assert_one_line_error, events_of, gsr
from tests.support.worker import Worker

EVERY = {"every": MINUTE, "lateness": MINUTE}
LIVES = {"a": range(150), "b": range(200), "c": range(140, 300), "d": range(200, 300)}
"""The minutes of four pods. One is replaced with an overlap, and one at a stroke."""


def pods(seed):
    """(minute, pod, memory, requests in that minute, requests so far). Pod b restarts once."""
    rng, totals = np.random.default_rng(seed), {"a": 10**6, "b": 5000}
    for minute in range(300):
        for pod in rng.permutation([pod for pod, life in LIVES.items() if minute in life]).tolist():
            requests = int(rng.poisson(100))
            totals[pod] = requests + totals.get(pod, 0) * ((pod, minute) != ("b", 100))
            yield minute, pod, float(rng.integers(500, 600)), requests, totals[pod]


def message(kind, minute, pod, memory, requests, total):
    at = START + MINUTE * minute
    if kind == "prometheus":
        return [
            prometheus("memory", at, memory, pod=pod),
            prometheus("n_total", at, total, pod=pod),
        ]
    if kind in ("telegraf", "sum"):
        fields = {"memory": memory, "n": requests if kind == "sum" else total}
        return [telegraf("app", at, fields, pod=pod)]
    count = ("delta", 60 * requests) if kind == "delta" else ("cumulative", 60 * total)
    born = 100 if pod == "b" and minute >= 100 else LIVES[pod][0] or -1000
    resource = {"service.name": "web", "service.instance.id": pod, "service.version": pod}
    started = START + MINUTE * (born - 1)
    return [otlp(at, {"memory": ("gauge", memory), "n": count}, resource, started=started)]


@pytest.mark.parametrize("kind", ["prometheus", "telegraf", "sum", "delta", "cumulative"])
@pytest.mark.parametrize("seed", range(2))
def test_series_that_coincide_are_added_if_they_count_and_averaged_otherwise(kind, seed):
    name = {"sum": "telegraf", "delta": "otlp", "cumulative": "otlp"}.get(kind, kind)
    options = {"sum": {"sums": ("app.n",)}}.get(kind, {"counters": ("none",) * (name == "otlp")})
    worker = Worker(
        {"name": name, "dropped_labels": ("pod", "service.instance.id")}, EVERY, 2, **options
    )
    readings = list(pods(seed))
    for minute in range(300):
        for number, each in enumerate(each for each in readings if each[0] == minute):
            repeats = 1 + (name != "telegraf" and minute % 7 == 0)
            worker.feed(message(kind, *each) * repeats, partition=(number + minute) % 2)
        worker.fire_timers()
        if minute % 50 == 0:
            worker.restart()
    (rows,) = worker.finish().rows.values()

    # A counter that only its rises give away is read as one from its 60th, and a new pod's first
    # reading is then no increase.
    for minute in set(range(61, 300)) - ({140, 200} if kind == "telegraf" else set()):
        own = np.array([each[2:4] for each in readings if each[0] == minute])
        assert rows[minute] == pytest.approx([own[:, 0].mean(), own[:, 1].sum()]), minute


def replay(tmp_path, messages, *flags):
    (tmp_path / "input.jsonl").write_bytes(b"\n".join(messages))
    return gsr("replay", tmp_path / "input.jsonl", *flags)


def warnings_of(done):
    return [line for line in done.stderr.splitlines() if line.startswith("warning")]


def rollout(labels_of, overlap=0):
    """Memory triples at minute 700, with a new pod. A sidecar's series goes on."""
    noise = np.random.default_rng(0).normal(0, 3, (1000, 3))
    for t in range(1000):
        at = START + MINUTE * t
        yield prometheus("memory", at, 50 + noise[t, 0], container="proxy", **labels_of("proxy"))
        for pod, level, is_there in ("old", 100, t < 700 + overlap), ("new", 300, t >= 700):
            if is_there:
                value = level + noise[t, 1 + (pod == "new")]
                yield prometheus("memory", at, value, container="api", **labels_of(pod))


@pytest.mark.parametrize(
    ("labels", "overlap"), [(["pod"], 0), (["pod"], 5), (["id", "pod"], 0), (["instance"], 2)]
)
def test_a_renamed_series_is_warned_of_once_with_the_flag_that_finds_its_change(
    tmp_path, labels, overlap
):
    messages = list(rollout(lambda pod: dict.fromkeys(labels, pod), overlap))
    (warning,) = warnings_of(replay(tmp_path, messages))
    assert warning.endswith(f"give --drop-labels {','.join(labels)}")
    done = replay(tmp_path, messages, *shlex.split(warning.rpartition("give ")[2]))
    assert (events_of(done)[0]["change"]["index"], warnings_of(done)) == (700, [])


def test_series_that_only_come_or_only_go_are_not_called_renamed(tmp_path):
    lives = {"200": range(900), "500": range(700, 900), "302": range(300)}
    messages = [
        prometheus("open", START + MINUTE * t, t % 5, code=code)
        for t in range(900)
        for code, life in lives.items()
        if t in life
    ]
    assert warnings_of(replay(tmp_path, messages)) == []


@pytest.mark.parametrize("label", ["cloud.region", "cloud.account.id", "service.version", "scope"])
def test_otlp_series_that_collide_are_named_with_the_flags_that_part_them(tmp_path, label):
    noise, messages = np.random.default_rng(0).normal(0, 1, (800, 2)), []
    for t, value in np.ndindex(800, 2):
        level = 10 + noise[t, value] + 30 * (value == 1 and t >= 700)
        own = {} if label == "scope" else {label: str(value)}
        scope = str(value) if label == "scope" else None
        points = {"latency": ("gauge", level)}
        messages.append(otlp(START + MINUTE * t, points, {"service.name": "shop"} | own, scope))
    done = replay(tmp_path, messages)
    assert events_of(done)[0]["channels"][0]["after"] == pytest.approx(25, abs=2), "their mean"
    (warning,) = warnings_of(done)
    done = replay(tmp_path, messages, *shlex.split(re.search(r"give (--.*);", warning)[1]))
    assert ([event["key"] for event in events_of(done)], warnings_of(done)) == (["shop/1"], [])
    meant = "otel.scope.name" if label == "scope" else label
    assert warnings_of(replay(tmp_path, messages, "--drop-labels", meant)) == []


def test_an_upgrade_is_no_collision(tmp_path):
    versions = [(t, "1") for t in range(203)] + [(t, "2") for t in range(200, 400)]
    messages = [
        otlp(
            START + MINUTE * t, {"up": ("gauge", 1)}, {"host.name": "a", "service.version": version}
        )
        for t, version in sorted(versions)
    ]
    assert warnings_of(replay(tmp_path, messages)) == []


def test_otlp_with_no_resource_attributes_is_told_the_cure():
    worker = Worker({"name": "otlp"}, EVERY).feed([otlp(START, {"load": ("gauge", 1)}, {})], None)
    (rejection,) = worker.rejected
    assert (rejection.reason, "resourcedetection" in rejection.detail) == ("no_key", True)


def test_drop_labels_says_where_it_does_nothing(tmp_path):
    series = [prometheus("up", START + MINUTE * t, 1) for t in range(20)]
    assert "any label of --drop-labels" in replay(tmp_path, series, "--drop-labels", "pdo").stderr
    both = replay(tmp_path, series, "--drop-labels", "job", "--key-field", "job")
    assert_one_line_error(both, "both --key-field and --drop-labels")
    plain = [json.dumps({"time": START + MINUTE * t, "x": t % 3}).encode() for t in range(20)]
    assert "only to the formats" in replay(tmp_path, plain, "--drop-labels=a", "--every=1m").stderr
    assert_one_line_error(replay(tmp_path, plain, "--hold", "x"), "--hold", "--every")


@pytest.mark.parametrize(
    ("keys", "is_warned"),
    [
        ([b"a", b"a "], True),
        ([b" a", b"a"], True),
        ([b"a /1", b" a/1"], True),
        ([b"a ", b"b "], False),
    ],
)
def test_keys_that_differ_only_in_spaces_are_warned_of(caplog, keys, is_warned):
    Worker().feed([b"[1]", b"[2]"], keys)
    assert ("differ only in spaces" in caplog.text) == is_warned


@pytest.mark.parametrize(
    "written", ["2026-03-14T00:{:02}:00Z".format, lambda t: START // 1000 + 60 * t]
)
@pytest.mark.parametrize("is_alike", [True, False], ids=["read at once", "one by one"])
def test_a_nested_time_is_found_and_a_nested_duration_stays_a_channel(written, is_alike):
    documents = [
        {"gc": {"time": 0.5}, "data": {"time": written(t), "flow": t % 3}} for t in range(30)
    ]
    worker = Worker().feed([json.dumps(d).encode() for d in documents] + [b"{"] * (not is_alike))
    notes = worker.keys.live[b"key"].notes
    assert (notes.layout, int.from_bytes(notes.last[16:], "little")) == (
        ("gc.time", "data.flow"),
        START + 29 * MINUTE,
    )


@pytest.mark.parametrize(
    ("level", "odd", "is_warned"), [(4, -127, True), (20, 9999, True), (125, 127, False)]
)
def test_an_error_code_is_noticed_before_it_is_averaged(caplog, level, odd, is_warned):
    values = np.random.default_rng(0).normal(level, 1, 600).round(1)
    values[::45] = odd
    worker = Worker(timing=EVERY)
    for t, value in enumerate(values.tolist()):
        worker.feed(
            [json.dumps({"bytes": 1e9, "temp": value}).encode()], stamps=[START + 10_000 * t]
        )
    assert caplog.text.count(f"give --missing-values {odd}") == is_warned
