"""The settings of a study. `schema` declares the keys, and `loading` reads them from a file or a dict."""
