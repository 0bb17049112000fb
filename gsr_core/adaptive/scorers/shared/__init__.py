"""Tests the PCA residuals: the channels, less the few principal components that they share."""
