"""Statistics of the store of `mcflow structure`, and of the study of the peak."""
