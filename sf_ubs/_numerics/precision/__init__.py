"""Numbers of any precision, and the control of their rounding errors."""
