"""Linear algebra for compiled code, written directly for the processor's vector (SIMD) registers.

Start with `lanes`, which gives numba a number type that fills one register. `algebra` builds matrix products
and Cholesky's method from it. ARTUR's solvers put a different data set in each lane; the other users lay one
long vector along the lanes.
"""
