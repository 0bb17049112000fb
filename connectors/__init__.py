"""The outside world: Kafka, files, and the formats of records and events.

Nothing here is public, and nothing here imports the detector.
"""
