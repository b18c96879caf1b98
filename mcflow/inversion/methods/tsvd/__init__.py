"""Two methods of truncated singular value decomposition (TSVD).

Both fit the data exactly in the first k singular vectors of R, the matrix from the profile to the data in
units of their errors. Of all the profiles that do so, the modified TSVD (MTSVD) takes the smoothest, and the
piecewise-polynomial TSVD (PP-TSVD) takes the one with the least total variation.

Start at `methods`. `truncation` has the constraints and the choice of k, and `simplex` PP-TSVD's solver.
"""
