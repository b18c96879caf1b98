"""ARTUR, the edge-preserving regularization of Corbard et al. (1999), in one dimension.

Start with `objective`, which states what is minimised, and `pipeline`, which takes a batch from its data to
its results. There are two `solvers`: `half_quadratic` is the paper's own iteration, and `newton` is faster.
Both take their steps by `step`, for a `group` of data sets at a time.

`method` puts all this behind the interface of a method, with its `settings`, `variables` and `diagnostics`.
`matrix` gives the same solvers any linear problem, in any units.
"""
