"""Solar models: the built-in Sun, and those in files. Start at `loading.load_model`.

`model.py` has `SolarModel`, which is all that the rest of mcflow sees, and `builtin.py` makes one without a
file. `files.py` tells a file's format and hands it to its reader (`aarhus.py`, `gyre.py`, `mesa.py` or
`tables.py`), whose result `raw_model.py` checks and scales. `gravity.py` finds the model's G, and
`foreign.py` names formats that are not read. `datasets.py` has a model as a Dataset, both ways.
"""
