"""All of mcflow's mathematics: arrays in, arrays out.

Read the one-dimensional inversion in this order:

    discretize, design    from kernels and errors to matrices, and from the data to the short vector y
    tikhonov              the linear inversion, factorised once for all data sets
    lambdas               the choice of λ̄, the weight of the penalty
    penalties, flux       what makes the inversion non-linear
    erf, erf_fit          the tachocline's shape, and its fit to an inverted profile
    methods               the methods that a workflow can name; `methods.interface` says what one is

`noise`, `profiles`, `outliers` and `guide` serve simulations and the checks of observed data. `reproducible`
and `simd` make batches of data sets repeatable and fast. `two_d`, `tachocline` and `structure` hold the
rotation in two dimensions, the direct fit of the tachocline, and the inversion for the sound speed.

"The paper" is Corbard, Blanc-Féraud, Berthomieu & Provost (1999), Non linear regularization for helioseismic
inversions. For the Sun's rotation, radii are in R☉ and rates in nHz.
"""
