"""Reads edge lists from disk or standard input, as batches of events.

`reader` is the entry. It opens a `source`, and finds one of three kinds of content. A table of text
goes through `layout`, `text_rows` and `text_parser`, and Parquet or a graph file through
`arrow_table`. Both end in `table`, which applies the same rules as for messages. JSON Lines go
through `json_lines` to the decoder that reads a topic.
"""
