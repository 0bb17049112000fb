"""Runs `gsr` in a fork of a process that has done the imports and loaded the kernels.

Those take far longer than most commands do.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
import time
from datetime import timedelta
from pathlib import Path

from dataflows.cli.commands import main
from dataflows.replay import command as replay_command

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])

replay_epoch = None
"""In seconds, in place of the usual length. The fixture `epochs` sets it."""


def run(words, environment, parts, pause, timeout):
    """`parts` are written to its standard input, `pause` seconds apart."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = Path(folder), words, environment, parts, pause, replay_epoch
        process = _CONTEXT.Process(target=_be_gsr, args=arguments)
        process.start()
        try:
            process.join(timeout)
            status = process.exitcode
        finally:
            process.kill()
            process.join()
        stdout, stderr = (Path(folder, name).read_bytes().decode() for name in ("out", "err"))
    assert status is not None, f"gsr {words} did not end in {timeout} s\n{stderr}"
    return subprocess.CompletedProcess(words, status, stdout, stderr)


def _be_gsr(folder, words, environment, parts, pause, epoch):
    for descriptor, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(folder / name, os.O_WRONLY | os.O_CREAT), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    reading_end, writing_end = os.pipe()
    sys.stdin = os.fdopen(reading_end)
    threading.Thread(target=_write, args=(writing_end, parts, pause), daemon=True).start()
    if epoch is not None:
        replay_command.EPOCH = timedelta(seconds=epoch)
    sys.argv = ["gsr", *words]
    main()


def _write(descriptor, parts, pause):
    with os.fdopen(descriptor, "wb") as pipe:
        for part in parts:
            pipe.write(part)
            pipe.flush()
            time.sleep(pause)
