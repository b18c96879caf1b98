"""Results as tables of text, for the terminal and the report's page alike.

`text.py` defines `Table`. The other modules make the tables of one kind of store, or on one topic.
"""
