"""One short file to a command, joining the Sun, the methods, the workflow, the engine and the store."""
