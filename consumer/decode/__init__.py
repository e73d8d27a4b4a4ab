"""Turns messages, and the rows of files, into events.

1. A library parses each message (`parsing.py`, `registry/`).
2. The parsed rows are read as columns, one for each field (`rows.py`, `columns.py`).
3. The format says what each row means to do (`native.py` and `operations.py`, or `changes/`).
4. One rule step applies the options, and gives events, skips and rejects (`rules.py`).

`decoder.py` takes a batch of messages through these steps. A table in a file enters at step 2.
"""
