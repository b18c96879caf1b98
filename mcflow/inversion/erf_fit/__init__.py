"""The least-squares fit of the tachocline's erf to inverted profiles.

Start with `fitter`, which states the problem. It starts from the table of shapes in `bank`; the compiled
`search` picks the promising ones, and `polish` refines each by Newton's method. `results` turns a fit into
the variables and flags of a store.
"""
