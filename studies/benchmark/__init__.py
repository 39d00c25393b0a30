"""Speed beside the peers, and cost at scale. `make benchmark` runs it; use an idle machine."""
