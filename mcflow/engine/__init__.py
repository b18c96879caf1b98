"""Computing a cube's blocks on dask workers. Nothing here knows the Sun or any method.

The *driver* is the process that the user started. It builds a *plan*, which holds all that is needed to solve
any cell of the study, sends a copy to each worker, hands out the blocks, and writes the results to the store.

Start with `block` (what a worker computes) and `graph` (how the driver hands blocks out). `division` gives
each block only its own data. The folder `clusters` starts the workers.
"""
