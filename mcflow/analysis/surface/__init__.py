"""Statistics of the shear under the surface: its errors in `calibration`, and its `changes` over epochs."""
