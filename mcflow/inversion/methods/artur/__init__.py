"""ARTUR, the edge-preserving regularization of Corbard et al. (1999)."""
