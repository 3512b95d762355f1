"""The threshold and the delays, measured on the compiled detector."""
