"""The page on which to judge events. A backtest writes it, and `gsr alert` serves it."""
