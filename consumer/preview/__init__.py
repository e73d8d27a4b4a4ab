"""`triest preview`: what an excerpt of a topic or a file holds, and what the options make of it."""
