"""`mcflow invert`: inverting observed splittings, and calibrating the errors by simulations.

Start at `command.Invert`. On the driver, `inversion` designs the store and the plan, `choices` lists the
settings to vary, `systematics` guards against a misled REML, and `data_in_2d` counts the data of a map.
On the workers, `plan` calls `case_solver` with the shared `context`. Afterwards `calibration` sets up the
simulations, with the Suns of `fitted_suns`.
"""
