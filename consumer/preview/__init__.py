"""`triest preview`: what a sample of a topic or a file holds, and what the options make of it."""
