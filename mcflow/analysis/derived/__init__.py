"""The error and the bias of any function of a calibrated profile or map: `mcflow.derive`.

`ensemble` reads a profile or map with its simulations, `user_function` calls and checks the user's function,
and `propagation` takes the statistics. `scratch` keeps what would not fit in memory.
"""
