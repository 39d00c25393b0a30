"""Each error family's part of a sweep. A module has the family's name, and `for_kernels(noise)`.

That gives a NamedTuple, for whose type the module registers the generics of `noise.py`.
"""
