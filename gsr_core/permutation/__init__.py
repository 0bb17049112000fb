"""The paper's Algorithm 2: thresholds from random orderings of the first N records."""
