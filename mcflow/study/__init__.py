"""The commands' work: joining the Sun, the methods, the workflow, the engine and the store.

- `run` is the Monte-Carlo study, built from `simulation`. Start there, or at `observed`.
- `observed` is the sequence of steps for observed data. `invert`, `tachocline` and `structure` each fill it
  in with a subclass of `command.Command`.
- `inputs` reads and checks the data and the model for all of them.
- `axes`, `frames`, `descriptions` and `provenance` make a store's dimensions, coordinates and attributes.
- `execution` holds the workers and the store's path, and `memory` checks that the study will fit.
"""
