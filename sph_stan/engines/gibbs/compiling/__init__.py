"""numba, and the cache of what it compiles."""
