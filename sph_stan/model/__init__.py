"""From a design and options to a frozen, standardised, engine-neutral model."""
