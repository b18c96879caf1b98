"""Words, tables and figures about a store."""
