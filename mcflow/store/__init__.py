"""The zarr format: describing, writing, growing, opening and migrating stores."""
