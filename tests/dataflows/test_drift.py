"""Categories, examples and references, as the job and a replay read them."""

import json

import numpy as np
import pandas as pd
import pytest

from benchmarks import scenarios
from gsr_core import Settings
from tests.support.embeddings import clusters
from tests.support.site import assert_one_line_error, events_of, gsr
from tests.support.worker import Worker

CATEGORIES = "--categories", "country,predicted,is_new"


def saved(path, records):
    frame = pd.DataFrame(records)
    if path.suffix == ".jsonl":
        path.write_text("".join(f"{json.dumps(record)}\n" for record in records))
    elif path.suffix == ".csv":
        frame.to_csv(path, index=False)
    else:
        frame.to_parquet(path)
    return path


def texts(rows, is_new, **more):
    return [
        {
            "text": f"{'new' if new else 'usual'} <b>{i}</b>",
            "embedding": row.round(3).tolist(),
            **more,
        }
        for i, (row, new) in enumerate(zip(rows, is_new, strict=True))
    ]


@pytest.mark.usefixtures("epochs")
@pytest.mark.parametrize("ending", ["jsonl", "csv", "parquet"])
def test_a_new_value_is_named_from_any_kind_of_file(tmp_path, ending):
    path = saved(tmp_path / f"log.{ending}", scenarios.predictions(0, "new value"))
    (event,) = events_of(gsr("replay", path, *CATEGORIES, "--fields", "height,weight"))
    (channel,) = event["channels"]
    assert (event["pattern"], event["off"], event["examples"]) == ("share", ["country"], [])
    assert (channel["value"], channel["before"]) == ("NG", 0)
    assert event["summary"].startswith("country is NG in")


@pytest.mark.parametrize("ending", ["jsonl", "csv"])
def test_text_in_fields_gets_a_warning_that_names_the_flag(tmp_path, ending):
    path = saved(tmp_path / f"log.{ending}", scenarios.predictions(0, count=500))
    said = gsr("replay", path, "--fields", "height,country,is_new").stderr
    assert "give --categories country" in said
    assert "--categories is_new" not in said


def test_a_wrong_name_and_intervals_are_explained(tmp_path):
    records = scenarios.predictions(0, count=500)
    lines, table = saved(tmp_path / "log.jsonl", records), saved(tmp_path / "log.csv", records)
    assert "did you mean 'country'?" in gsr("replay", lines, "--categories", "contry").stderr
    assert_one_line_error(gsr("replay", table, "--example-field", "contry"), "'country'")
    assert_one_line_error(gsr("replay", lines, *CATEGORIES, "--every", "1m"), "--every")


@pytest.mark.usefixtures("epochs")
@pytest.mark.parametrize("ending", ["jsonl", "parquet"])
def test_examples_quote_their_records_cut_short(tmp_path, ending):
    rows, is_new = clusters(0, 2200, share=0.1)
    records = texts(rows, is_new, language="en")
    for record in records:
        record["text"] += "\x1b[2J" + "é" * 500
    flags = "--neighbours", "--vector-path", "embedding", "--example-field", "text"
    path = saved(tmp_path / f"texts.{ending}", records)
    done = gsr("replay", path, *flags, "--categories", "language")
    (event,) = events_of(done)
    assert (event["pattern"], event["off"], len(event["examples"])) == ("novel", ["*"], 5)
    for example in event["examples"]:
        assert example["quote"] == records[example["index"]]["text"][:199] + "…"
        assert example["quote"].startswith("new")
    assert "\x1b" not in done.stdout


def test_events_and_quotes_do_not_depend_on_batches_or_restarts():
    rows, is_new = clusters(0, 2400, share=0.1, d=24)
    records = texts(rows, is_new)
    for i, record in enumerate(records):
        record["model"] = "v2" if i > 2200 else "v1"
    values = [json.dumps(record).encode() for record in records]
    chosen = {"vector_path": "embedding", "example_field": "text", "categories": ("model",)}
    settings = Settings(neighbours=True, categories=("model",))
    whole, cut = (Worker(chosen, settings=settings) for _ in range(2))
    whole.feed(values)
    for start in [*range(0, 12, 3), *range(12, 2400, 199)]:
        cut.feed(values[start : start + (3 if start < 12 else 199)]).restart()
    assert [event.pattern for event in whole.events] == ["novel", "share"]
    assert cut.events == whole.events


def test_categories_can_be_added_to_a_stored_key_and_taken_away():
    values = [json.dumps(r).encode() for r in scenarios.predictions(0, "boolean", 2400)]
    worker = Worker({"fields": ("height", "is_new")}).feed(values[:600])
    chosen = {"fields": ("height",), "categories": ("is_new", "country")}
    worker.restart(chosen, settings=Settings(categories=chosen["categories"]))
    worker.feed(values[600:1800])
    assert worker.layout() == ("height", "is_new", "country")
    worker.restart({"fields": ("height",)}, settings=Settings()).feed(values[1800:])
    alarm, closing = worker.events
    assert (alarm.summary[:17], closing.closes) == ("is_new is true in", alarm.id)


def test_a_key_that_was_cut_off_has_no_missing_gauge_though_its_sums_are_filled():
    rng, minutes = np.random.default_rng(0), [*range(1000), *range(1300, 1400)]
    values = [json.dumps({"temp": rng.normal(), "sold": 1.0}).encode() for _ in minutes]
    worker = Worker(timing={"every": 60_000, "lateness": 20_000}, sums=("sold",))
    worker.feed(values, stamps=[1_773_446_400_000 + 60_000 * t for t in minutes]).finish()
    assert len(worker.rows[b"key"]) == 1400
    assert "missing" not in [event.pattern for event in worker.events]


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_training_set_judges_a_model_from_its_first_record(tmp_path, ending):
    """It has a label, and neither the key, the time nor the id of the log."""
    training = [record | {"target": 1} for record in scenarios.predictions(1, count=1500)]
    log = [
        {"model": model, "at": 1_773_446_400 + i, "id": i, **record}
        for model, change in (("a", None), ("b", "collapse"), ("c", "vanished"))
        for i, record in enumerate(scenarios.predictions(2, change, 1700)[1500:])
    ]
    for record in log:
        record.setdefault("credit", None)
    flags = "--key-field", "model", "--time-field", "at", "--example-field", "id", *CATEGORIES
    reference = saved(tmp_path / f"training.{ending}", training)
    done = gsr("replay", saved(tmp_path / "log.jsonl", log), *flags, "--reference", reference)
    assert [(e["key"], e["pattern"], e["off"]) for e in events_of(done)] == [
        ("b", "share", ["predicted"]),
        ("c", "missing", ["credit"]),
    ]
    assert "only those in both are compared" in done.stderr


def test_unnamed_vectors_meet_a_reference_by_position(tmp_path):
    rows, _ = clusters(0, 1600, share=1)
    np.save(tmp_path / "healthy.npy", rows[1400:1500])
    np.save(tmp_path / "broken.npy", rows[1500:])
    reference = saved(tmp_path / "training.parquet", [{"embedding": row} for row in rows[:1400]])
    lines = [
        {"model": name, "values": row.tolist()}
        for name in ("healthy", "broken")
        for row in np.load(tmp_path / f"{name}.npy")
    ]
    for inputs in (
        [saved(tmp_path / "log.jsonl", lines), "--key-field", "model"],
        [tmp_path / "healthy.npy", tmp_path / "broken.npy"],
    ):
        (event,) = events_of(gsr("replay", *inputs, "--reference", reference))
        assert (event["key"], event["change"]["index"] < 3) == ("broken", True)


def fleet_table(fleet, name, host, span, errors=1):
    frame = pd.DataFrame(fleet.rows[host, span], columns=scenarios.CHANNELS)
    frame["errors"] *= errors
    frame["served"] = np.cumsum(60 * frame.pop("rps")).round()  # Its name says nothing.
    return frame.assign(time=fleet.times[span].astype("datetime64[s]"), pod=name)


def test_pods_are_judged_by_their_rules_reference_and_only_the_canary_pages(tmp_path):
    fleet, week = scenarios.fleet(0), 7 * scenarios.DAY
    hosts = [fleet_table(fleet, f"old-{host}", host, slice(2 * week)) for host in (1, 2)]
    pd.concat(hosts).sort_values("time").to_csv(tmp_path / "web.csv", index=False)
    lives = [slice(2 * week + 48 * pod, 2 * week + 48 * pod + 60) for pod in range(30)]
    pods = [fleet_table(fleet, f"web-{n}", 1 + n % 4, life) for n, life in enumerate(lives)]
    pods += [fleet_table(fleet, name, 3, lives[4], errors=20) for name in ("web-canary", "db-1")]
    pd.concat(pods).to_csv(tmp_path / "pods.csv", index=False)
    config = tmp_path / "gsr.toml"
    config.write_text(f'[[rules]]\nkeys = ["web-*"]\nreference = "{tmp_path / "web.csv"}"\n')
    flags = "--key-column", "pod", "--config", config, "--incidents"
    (incident,) = events_of(gsr("replay", tmp_path / "pods.csv", *flags))
    assert incident["summary"].startswith("web-canary: errors rose")


@pytest.mark.parametrize("ending", ["csv", "txt"])
def test_line_protocol_takes_a_table_or_lines_as_its_reference(tmp_path, ending):
    def lines(host, loads):
        return [
            f"m,host={host} cpu={load} {1_773_446_400 + 60 * i}000000000\n"
            for i, load in enumerate(loads)
        ]

    loads = np.random.default_rng(0).normal(50, 1, 700).round(2)
    saved(tmp_path / "usual.csv", {"m.cpu": loads[:600]})
    (tmp_path / "usual.txt").write_text("".join(lines("old", loads[:600])))
    pods = tmp_path / "pods.txt"
    pods.write_text("".join(lines("healthy", loads[600:650]) + lines("broken", loads[650:] + 20)))
    flags = "--format", "influx", "--reference", tmp_path / f"usual.{ending}"
    (event,) = events_of(gsr("replay", pods, *flags))
    assert ("broken" in event["key"], event["off"]) == (True, ["m.cpu"])


def test_a_reference_that_is_absent_short_or_of_other_channels_is_explained(tmp_path):
    log = saved(tmp_path / "log.csv", scenarios.predictions(0, count=500))
    short = saved(tmp_path / "short.csv", scenarios.predictions(0, count=30))
    other = saved(tmp_path / "other.csv", [{"x": float(x)} for x in np.sin(np.arange(200))])
    assert_one_line_error(gsr("replay", log, "--reference", tmp_path / "no.csv"), "no.csv")
    assert_one_line_error(gsr("replay", log, "--reference", short), "30 usable rows", "100")
    assert "it learns from its own records" in gsr("replay", log, "--reference", other).stderr


@pytest.mark.parametrize(("direction", "count"), [("up", 1), ("none", 0)])
def test_a_missing_channel_pages_unless_its_rule_mutes_it(tmp_path, direction, count):
    config = tmp_path / "gsr.toml"
    rule = f'[[channels]]\nnames = "credit"\ndirection = "{direction}"\nmin_change = 100\n'
    config.write_text(rule)
    path = saved(tmp_path / "log.jsonl", scenarios.predictions(0, "vanished", until=2000))
    incidents = events_of(gsr("replay", path, "--config", config, "--incidents"))
    assert [each["outcome"] for each in incidents] == ["recovered"] * count
