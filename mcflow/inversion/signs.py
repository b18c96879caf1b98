"""Settles what LAPACK leaves open in eigenvectors and singular vectors, where they shape simulated noise.

Each such vector is found only up to its sign, and those of equal eigenvalues only up to a rotation. Rounding
decides, so another CPU or another LAPACK decides otherwise. Unit noise that is drawn along the vectors would
then be other noise for the same seed. A fixed reference that has nothing to do with the problem settles both.
"""

import numpy as np

from mcflow.common.arrays import Floats

#: The seed of the fixed matrix towards which a root is rotated. Any would do.
REFERENCE_SEED = 0


def settling_signs(vectors: Floats) -> Floats:
    """Return a factor ±1 for each column of ``vectors``, to fix the arbitrary signs of eigenvectors.

    Times its factor, each column has a positive scalar product with one fixed vector, on any machine.
    """
    reference = np.cos(np.arange(len(vectors)))
    return np.where(reference @ vectors < 0, -1.0, 1.0)


def with_settled_signs(vectors: Floats) -> Floats:
    """Return the eigenvectors or singular vectors in the columns of ``vectors``, with standard signs.

    LAPACK's signs vary between machines. Each column is flipped, if need be, to have a positive scalar
    product with one fixed vector.
    """
    return vectors * settling_signs(vectors)


def settled_root(root: Floats) -> Floats:
    """Rotate a ``root`` L of a covariance L Lᵀ to a standard form, which depends on L Lᵀ alone.

    Noise drawn through it is then the same on any machine. L and the result have shape (data, independent
    noise terms). Every L Q with an orthogonal Q is a root too, and this is the one nearest a fixed matrix F.
    It has Q = U Vᵀ, for the singular value decomposition Lᵀ F = U S Vᵀ (the orthogonal Procrustes problem).
    """
    reference = np.random.default_rng(REFERENCE_SEED).standard_normal(root.shape)
    left_vectors, _, right_vectors = np.linalg.svd(root.T @ reference)
    return np.asarray(root @ left_vectors @ right_vectors)
