"""Statistics of the structure: `calibration` gives the errors in the store of `mcflow structure`, and
`settling` says how many realizations they need.

`comparison` ranks the estimators of the peak's width in the cube of `mcflow run sound-speed`.
"""
