"""The three algorithms of De Stefani, Epasto, Riondato and Upfal, "TRIÈST" (2016)."""
