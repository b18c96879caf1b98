"""What a store says, in sentences: its answer, and the cautions that go with it.

`common.py` defines `Findings`. Each kind of store has a module, whose function `..._findings` makes them.
"""
