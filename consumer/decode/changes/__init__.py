"""Change streams: the inserts, updates and deletes of a database's table.

`reader.py` sorts the messages by dialect, `envelopes.py` takes their old and new rows out, and
`effects.py` passes those rows through the rule step.
"""
