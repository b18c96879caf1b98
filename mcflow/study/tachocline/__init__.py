"""`mcflow tachocline`: what it reads, fits, simulates and stores.

Start with `command`. It reads the `inputs`, and lays out the store's `frame` and `variables`. Workers then
run the `fits` of the observed data, under each of the analyst's `choices`, as `plan` shares them out, and the
`simulations` that calibrate them. `results` gathers the answer, and `cautions` says what is doubtful in it.

The mathematics is elsewhere. Two files state the whole joint fit: `mcflow.inversion.two_d.joint`, and then
`mcflow.inversion.tachocline.marginal`.
"""
