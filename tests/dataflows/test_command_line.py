"""Flags, help, and what a terminal is shown."""

import os
import pty
import subprocess
import sys

import numpy as np
import pytest

from dataflows.cli.catalogue import COMMANDS
from dataflows.cli.flags import UsageError, read_flags
from dataflows.cli.sources import load
from dataflows.config import ReplayConfig
from tests.support.fleet import stream
from tests.support.site import GSR, events_of, gsr


def typed(*words):
    return read_flags("replay", COMMANDS["replay"], ReplayConfig, list(words))


def test_lists_grow_with_each_flag_and_any_other_repeat_is_told():
    words = "a.csv --key-field site --key-column pump,id --missing-values -9999,-200 b.csv"
    found = typed(*words.split(), "--seed=1", "--seed", "2", "--", "--odd.csv")
    config = load(ReplayConfig, found.flags, None)
    assert (config.key_column, config.missing_values) == (("site", "pump", "id"), (-9999, -200))
    assert (found.arguments, config.seed) == (["a.csv", "b.csv", "--odd.csv"], 2)
    assert found.notes == ["--seed is given 2 times, and only the last counts"]


@pytest.mark.parametrize(
    ("words", "cause"), [(["--evry", "1s"], "did you mean --every"), (["--every"], "needs a value")]
)
def test_a_wrong_flag_is_named(words, cause):
    with pytest.raises(UsageError, match=cause):
        typed(*words)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_opens_with_examples_and_then_the_common_flags(name):
    shown = gsr(name, "-h").stdout
    assert shown.count(f"  gsr {name}") in (2, 3)
    assert shown.index("Examples:") < shown.index("Common:") < 500


def test_the_overview_loads_no_library():
    script = "import sys; from dataflows.cli.commands import main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pydantic", "rich", "bytewax"} & set(loaded)
    assert all(name in gsr("-h").stdout for name in COMMANDS)


@pytest.fixture
def pump(tmp_path):
    header = "fl\x9b31mow\u202e,b"
    np.savetxt(
        tmp_path / "pump.csv",
        stream(0, d=2),
        "%.4f",
        ",",
        header=header,
        comments="",
        encoding="utf-8",
    )
    return tmp_path / "pump.csv"


def test_a_terminal_gets_a_line_to_read_and_a_pipe_json_and_neither_a_control_character(pump):
    ours, theirs = pty.openpty()
    subprocess.run([*GSR, "replay", pump], stdout=theirs, stderr=subprocess.DEVNULL, check=True)
    shown, piped = os.read(ours, 10_000).decode(), gsr("replay", pump)
    assert "record 500  pump  step" in shown
    assert "rose from" in shown
    assert "fl\x9b31mow\u202e" in events_of(piped)[0]["summary"]
    assert not {"\x9b", "\u202e"} & set(shown + piped.stdout + piped.stderr)
