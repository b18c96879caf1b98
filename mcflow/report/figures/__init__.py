"""The figures, as matplotlib functions. `mcflow.figures` lists the public ones.

Every figure takes three steps. It cuts the store down to what it can show with `StoreView` (`view.py`),
draws on axes from `style.py`, and lets `style.finish` add the legend and say what was cut.
`catalogue.py` lists the figures of each kind of report, with their captions.
"""
