"""Benchmarks, and the experiments of the paper. `python -m studies --help` lists them."""
