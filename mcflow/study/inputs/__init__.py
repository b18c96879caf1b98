"""Reading and checking everything that a workflow names: data, model, kernels and small tables.

Start at `loading.load_inputs`, which returns the `records.Inputs` of a study of the rotation.

- `screening` checks, skips and labels a list of data sets. `data_sets` applies it to files of splittings.
- `consistency` compares the data with the model, and `comparable` compares the epochs with one another.
- `seismic_model` corrects the model to the data's frequencies, and `model_verdict` says what that means.
- `coefficients` prepares the separate odd coefficients, for the work in two dimensions.
- `linear` and `small_tables` read a user's own problem, grid, true profile or covariance.
- `origin` records where it all came from, and `settings` has checks that several commands share.
"""
