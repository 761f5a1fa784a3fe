"""Which events people and programs are told of, and getting them there."""
