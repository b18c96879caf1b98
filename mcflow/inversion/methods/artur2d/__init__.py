"""ARTUR in two dimensions: a map of the rotation that keeps the tachocline's edge.

The rotation Ω(r, θ) = Σ_s Ω_s(r) ψ_s(sin θ) minimises

    χ² + λ̄² δ² ∫∫ φ(|∂Ω/∂r| / δ) dr dθ + λ_θ² ∫∫ (∂Ω/∂θ / r)² cos θ dr dθ

over one quadrant, with the latitude θ in radians. φ is one of the penalty functions, δ (``delta``) is the
derivative above which edges are kept, and λ̄ and λ_θ (``lam`` and ``lam_theta``) are the weights of the two
penalties. With second derivatives the integrands are r φ(|∂²Ω/∂r²| / δ) and (∂²Ω/∂θ² / r²)², as in the
field's regularized least squares. The minimum for φ(t) = t² is called Tikhonov's solution.

In all these modules a rotation ``x`` has shape (points, count): the components Ω_s at each radius.

- Start at `pipeline`, which takes a batch from data to results. `method` puts it behind the common interface.
- `penalties` and `problem` hold the matrices, and `weights` chooses λ̄ and λ_θ.
- `solver` minimises, by a series of linear systems that `step` solves. `operators`, `preconditioner`,
  `banded` and `capacitance` are the compiled algebra under `step`.
- `resolution` gives the errors and averaging kernels of Tikhonov's solution.
"""
