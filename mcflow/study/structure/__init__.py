"""`mcflow structure`, and the study of the sound speed's peak. The mathematics is in inversion/structure.

Start with `command`. It reads the `inputs`, joins them to the model in `problem`, and hands the workers the
plans in `fits` and `simulations`. `variables` declares what is stored, and `cautions` words the doubts.
`peak_study` is `mcflow run sound-speed`.
"""
