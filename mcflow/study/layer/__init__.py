"""The fit of the tachocline to observed data: what `mcflow tachocline` gives the engine."""
