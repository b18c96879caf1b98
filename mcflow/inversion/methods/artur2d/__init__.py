"""ARTUR in two dimensions. The rotation Ω(r, θ) = Σ Ω_s(r) ψ_s(θ) minimises

    χ² + λ̄² δ² ∫∫ φ(|∂Ω/∂r| / δ) dr dθ + λ_θ² ∫∫ (∂Ω/∂θ / r)² cos θ dr dθ

over one quadrant, with the latitude θ in radians. With second derivatives the two integrands are r φ(∂²Ω/∂r²
/ δ) and (∂²Ω/∂θ² / r²)², as in the field's regularized least squares.
"""
