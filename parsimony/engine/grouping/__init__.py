"""Which components share parameters: exactly, and by moves."""
