"""The paper's two ratios on whitened rows, with thresholds from a model of the key's noise.

Each record goes through `cleaning` (gaps and wild values) and `windows` (the two ratios). Every few
dozen records `model`, `spectrum`, `weights`, `peaks` and `thresholds` refit. `restart` begins a
regime, and `comeback` returns to the one before a fault. `scorer` puts these in order.
"""
