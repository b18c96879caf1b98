"""`mcflow invert --workflow surface`: the shear under the surface, from a map and its simulations.

Start at `command.Surface`. On the driver, `inputs` reads the data and `choices` lists the settings to vary.
On the workers, `fits` and `simulations` both solve a `problem`. `results` assembles what the user sees, of
the `variables` that are declared there. The mathematics is in inversion/surface.
"""
