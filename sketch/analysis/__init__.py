"""What is read from a sample. Nothing here changes one."""
