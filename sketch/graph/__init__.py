"""The stored graph that every algorithm samples into, and the events that change it."""
