"""The estimates, rankings and groups that are read from a sample. Nothing here changes it."""
