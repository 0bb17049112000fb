"""`gsr alert`: events topic → incidents → Alertmanager, a webhook and a page to look at."""
