"""The sampler for a binomial or count response, which needs no augmentation.

A *guide* replaces each row's log likelihood by a parabola, which the warm-up fits to where the
chain has been. Given the sds, the coefficients and effects x then have a normal law with some
precision L L'. Write x = mean + L'^-1 u, so that u is nearly standard normal whatever the sds.
Every step moves along that law, and is then judged by the true posterior. So the guide sets only
the speed, and rare events or counts in the thousands cost nothing more.

A sweep takes each *block* in turn. That is the coefficients with a chain of nested groupings,
whose L has no more entries than their information has.

- Hamiltonian dynamics move u. The guide's part of the path is an exact rotation.
- Each sd or correlation is slice-sampled with u held, which carries x along.
- Under a selection, a term enters or leaves while the block and the other terms make up for it.
  One term may also trade places with a closely correlated one.
- A negative binomial's dispersion is slice-sampled given x.
"""
