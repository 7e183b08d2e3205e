"""The whole record: what the chain leaves of the leak, what it costs, and how quick it is."""
