"""Turn a design and options into a frozen, standardised, engine-neutral model."""
