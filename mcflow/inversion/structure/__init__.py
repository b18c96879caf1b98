"""The mathematics of the Sun's structure: from frequencies to the sound speed, the density and the mixing.

Start with `reduction`, which states the problem. To invert one set of frequencies in this process, use
`linear.FrequencyInverter`, and `seismic_radius` for the radius.

    grid             the points of a profile, and its unit
    reduction        frequencies become a few hundred numbers that no surface term changes
    least_squares    both functions at once, under smoothness priors whose weights the data choose
    linear           that fit of one data set, with its errors scaled and its outliers clipped
    correction       the fit when the model is too far from the Sun for the kernels to be exact
    seismic_radius   the radius that the f modes give
    seismic_changes  the changes that correct a model before its rotational kernels are made
    profiles         each function by any inversion method in one dimension
    peak             the Gaussian fitted to the peak in the sound speed
    base             the base of the convection zone, and the depth of mixing
    simulations      the simulated Suns that calibrate the errors
    synthetic_peak   the experiment on how well a peak's width is measured
"""
