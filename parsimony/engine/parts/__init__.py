"""The parts of a model. Each file holds one: its request, update, count and saved form."""
