"""The shear under the Sun's surface, measured on a map of the rotation.

- `shear`: the grid that resolves the layer, and what is measured on a profile.
- `design`: one data set's least-squares problem, with its systematic error integrated out.
- `allowed_suns`: the rotations that the data allow. They are simulated, and tell what the modes resolve.
"""
