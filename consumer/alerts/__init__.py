"""What deserves an alert: a dense group that appears, and a jump of the count. No I/O."""
