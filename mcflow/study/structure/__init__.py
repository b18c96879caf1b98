"""`mcflow structure`, and the study of the peak in the sound speed."""
