"""The Sun: its files and its physics. Nothing here knows of inversions, workflows or stores.

    splittings/      observed rotational splittings; start at `read_splittings`
    frequencies.py   observed mean frequencies
    jsoc.py          downloading Stanford's tables
    models/          solar models; start at `load_model`
    oscillations/    a model's modes and their kernels; start at `model_kernels`
    mixing.py        how a model changes with the base of its convection zone and the mixing under it
    mode_set.py      built-in modes and errors, for studies without a data file
    rotation.py      rotation laws, for simulations

`labelled.py`, `mode_numbers.py`, `quadrature.py` and `fortran.py` hold small tools that those share.
"""
