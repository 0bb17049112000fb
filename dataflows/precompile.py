"""`python -m dataflows.precompile` fills numba's cache, as when building an image."""

from dataflows.pipeline.preparation import load_kernels
from gsr_core import Settings
from gsr_core.graphs import GRAPHS

if __name__ == "__main__":
    load_kernels(Settings(waveforms=True, neighbours=True, categories=("any",)))
    for graph in GRAPHS:
        load_kernels(Settings(graph=graph, calibration="permutation"))
