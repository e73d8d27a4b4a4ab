"""The algorithm for streams that repeat edges, delete absent ones or never end."""
