"""`python -m dataflows.precompile` fills numba's cache, as when building an image."""

from dataflows.pipeline.preparation import load_kernels
from gsr_core import Settings
from gsr_core.graphs import GRAPHS

if __name__ == "__main__":
    every_scorer = Settings(waveforms=True, neighbours=True, categories=("any",))
    load_kernels(every_scorer, with_calendar=True)
    for graph in GRAPHS:
        load_kernels(Settings(graph=graph, calibration="permutation"))
