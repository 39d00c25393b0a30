"""What is estimated once before sampling. None of it depends on the seed or the engine."""
