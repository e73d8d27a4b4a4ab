"""The compiled code for files, alone here so that other edits do not recompile it."""
