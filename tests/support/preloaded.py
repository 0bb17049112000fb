"""What the fork server of `forking` does once."""

import dataflows.cli.running  # noqa: F401
import tests.support.forking  # noqa: F401
from dataflows.pipeline.preparation import load_kernels
from gsr_core import Settings

load_kernels(Settings())
