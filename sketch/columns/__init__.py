"""The caller's lists, arrays and data frame columns, checked and turned into events."""
