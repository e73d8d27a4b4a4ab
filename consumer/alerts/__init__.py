"""Finds what deserves an alert: a dense group that appears, or a jump in the count. No I/O."""
