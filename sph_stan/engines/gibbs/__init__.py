"""The exact Gibbs sampler: NumPy code whose loops numba compiles."""
