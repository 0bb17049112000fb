"""A Kafka source and sink on confluent-kafka. Bytewax's own can lose records and events."""
