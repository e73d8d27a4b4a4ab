"""What every command may need: errors, logs, metrics, signals, timers and text."""
