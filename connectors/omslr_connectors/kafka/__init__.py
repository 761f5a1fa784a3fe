"""Kafka as a source and a target. Only those who use it import this, since it needs the `kafka` extra."""
