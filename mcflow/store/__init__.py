"""The zarr format: describing, writing, growing, opening and migrating stores.

A store is a zarr folder of results. A cube is a store that is filled in block by block, and so can be resumed
and grown. A store of results from observed data keeps its simulations in cubes inside its folder.

To read a store, start with `opening`. To see how one is written, read `layout` (how a cube is cut into
blocks), then `cube` (how the blocks reach the disk), then `atomic` (why an interruption loses nothing).
Other programs' copies are the concern of `copies`, `missing_files` and `blanks`.
"""
