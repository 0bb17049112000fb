"""Different keys, different needs."""

import pytest

from connectors.errors import UserError
from dataflows.cli.sources import load
from dataflows.config import RunConfig
from dataflows.pipeline.key.shared import Policy
from dataflows.rules import Rule, Rulebook
from gsr_core import Settings
from tests.support.fleet import as_json, stream
from tests.support.site import events_of, gsr
from tests.support.worker import Worker

RULES = """
ignore_keys = ["test-*"]
[[rules]]
keys = ["db-1"]
spikes = true
false-alarm-every = 1e6
[[rules]]
keys = ["db-*", "cache[?]"]
min_severity = 100
"""


def test_a_backtest_takes_the_first_rule_that_matches_and_warns_of_one_that_never_does(tmp_path):
    rows = stream(0, d=2)
    rows[800, 0] += 40
    lines = [f"{key},{a},{b}" for key in ("db-1", "db-2", "web", "test-1") for a, b in rows]
    (tmp_path / "data.csv").write_text("\n".join(["host,a,b", *lines]))
    (tmp_path / "gsr.toml").write_text(RULES)
    done = gsr(
        "replay", tmp_path / "data.csv", "--key-column=host", "--config", tmp_path / "gsr.toml"
    )
    assert sorted((event["key"], event["pattern"]) for event in events_of(done)) == [
        ("db-1", "spike"),
        ("db-1", "step"),
        ("web", "step"),
    ]
    assert done.stderr.count("no key so far") == 1
    assert "'cache[?]' of a rule" in done.stderr
    assert "1,000 records were of keys that are not watched" in done.stderr


def test_rules_and_the_choice_of_keys_can_change_on_a_stored_key():
    rows = stream(0, count=1200, d=2, every=5000)
    rows[1150, 0] += 40
    values = [*map(as_json, rows)]
    worker = Worker(timing={"silent_after": 100})

    def feed(start, end):
        for t in range(start, end):
            worker.feed([values[t]] * 3, [b"a", b"b", b"c"], [t] * 3).fire_timers()

    feed(0, 500)
    worker.restart(rulebook=Rulebook(only=["a", "b"]))
    feed(500, 800)
    worker.restart(rulebook=Rulebook([Rule(keys="a")]), policies=[Policy(Settings(spikes=True))])
    feed(800, 1200)
    assert [(event.key, event.pattern) for event in worker.events] == [(b"a", "spike")]
    assert [len(worker.rows[key]) for key in (b"a", b"c")] == [1200, 900]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[[rules]]\nspikes = true", "rule 1, keys.*needed"),
        ('[[rules]]\nkeys = "a"\nwarmup = 5', "rule 1, warmup.*has only"),
        ('[[rules]]\nkeys = "a"\nlabels = {"a-b" = "x"}', "'a-b' cannot be a label"),
        ('[[rules]]\nkeys = "a"\nlabels = {key = "x"}', "'key' cannot be a label"),
        ('[rules]\nkeys = "a"', "double brackets"),
    ],
)
def test_a_wrong_rule_is_named(tmp_path, text, words):
    (tmp_path / "gsr.toml").write_text(text)
    with pytest.raises(UserError, match=words):
        load(RunConfig, {}, tmp_path / "gsr.toml")
