"""Statistics of the store of `mcflow tachocline`.

`answer` picks out its results, and `calibration` gives their errors. `choices` tests whether they depend on
the analyst's choices, and `changes` whether they change between epochs.
"""
