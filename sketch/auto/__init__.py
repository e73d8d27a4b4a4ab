"""TRIÈST-FD for as long as the stream is clean, and Witness from then on."""
