"""Statistics of the store of `mcflow tachocline`."""
