"""The oscillation modes of a solar model, and their kernels. Start at `kernels.py`.

    mesh.py              samples the model
    eigenproblem.py      states the oscillation equations, and solves them for one mode
    kernel_formulas.py   turns a mode's eigenfunction into its kernels
    solver.py            joins those three
    kernels.py           gives the kernels of a list of modes, keeping them in `cache.py`

`kernel_files.py` reads kernels that were computed elsewhere, with `adipls_modes.py` and `gyre_modes.py`.
`hydrostatic.py` changes a model's structure without breaking its equilibrium.
"""
