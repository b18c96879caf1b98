"""A tachocline fitted straight to all the odd coefficients.

    Ω(r, μ) = J(μ) step(r; r_c(μ), w) + background(r, μ)

The background is a Gaussian nuisance (`background`), and marginalising it leaves a few dozen numbers that
still tell of the step (`marginal`). The step's effect on those is tabulated (`steps`), and the best step is
found among a bank of shapes and polished (`fitter`, `search`).
"""
