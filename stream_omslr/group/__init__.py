"""Live monitoring on many machines: the workers of a Kafka consumer group, and their collector."""
