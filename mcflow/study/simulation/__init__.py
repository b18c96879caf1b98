"""Monte-Carlo studies of the rotation, for `mcflow run` and for the calibration of `mcflow invert`.

Start at `study.Simulation`, which describes a study and makes its cube's frame. `truths` builds one from a
workflow, `exact` gives the data without noise, and `planning` makes the `plan` that the workers run. `theory`
adds what can be known without any noise.
"""
