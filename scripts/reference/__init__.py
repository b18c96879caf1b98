"""The manual's tables, made from the code's own declarations. `python -m scripts.reference` rewrites them."""
