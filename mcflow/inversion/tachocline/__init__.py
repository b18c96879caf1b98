"""The fit of a tachocline straight to all the odd coefficients, of one epoch or of many together.

    Ω(r, μ) = layer(r, μ) + background(r, μ)

Two files state the whole fit, with its equations. Read them in this order:

1. `mcflow.inversion.two_d.joint`: the model of many epochs, and how they become one reduced data set.
2. `marginal`: how the layer is fitted to that data set, with the background integrated out.

The other files supply the parts:

- the model: `shapes` (the layer), `steps` (its radial profile), `background` and `systematic` (the priors);
- the minimisation: `fitter`, a layer's `response`, the `bank` of starting layers, the compiled `search`, and
  `warm_up`, which loads that on workers;
- `problem`, which runs the steps of the two files and keeps their matrices for reuse;
- what follows from a fit: the whole `rotation`, `rotations_by_width`, and `statistics` that compare fits;
- what a calibration simulates: the `reduced` data, and the `covariance` of their noise.
"""
