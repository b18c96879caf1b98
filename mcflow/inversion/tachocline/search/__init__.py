"""The compiled search for the layer that fits a reduced data set z best. `fitter` states its χ².

Start with `multistart`, which picks starting points from a bank of layers. `polish` takes each to its nearest
minimum by Gauss–Newton. It predicts z with `lookup`, and finds each step with `normal_equations` and
`bounded_step`.
`records` describes the arrays that they pass to each other.
"""
