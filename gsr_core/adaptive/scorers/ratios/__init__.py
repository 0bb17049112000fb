"""The paper's two ratios on whitened rows, with thresholds from a model of the key's noise.

Each record goes through `cleaning` (gaps and outliers) and `windows` (the two ratios). Every few
dozen records, `model`, `spectrum`, `weights`, `peaks` and `thresholds` are refitted. `restart`
begins a new regime, and `comeback` restores the model from before a fault. `scorer` calls these in
order.
"""
