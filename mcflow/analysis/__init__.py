"""Statistics of a store: Datasets in, Datasets out. Start with `summary` and `intervals`, which are public.

summary, statistics   bias, scatter and quantiles over a cube's realizations, with Monte-Carlo errors
intervals             confidence intervals on a true width, by `belt` (Neyman) or by `likelihood_ratio`
monte_carlo           standard errors and p-values from simulations
significance          when a verdict is given, and how many realizations it needs
calibration           the errors of `mcflow invert`; `bands` has its rotation's, and `constancy` its tests
comparison            the methods of a cube, ranked
tachocline, structure the errors and tests of the commands of those names
selection, reference, flags    choosing part of a store, and reading its status
"""
