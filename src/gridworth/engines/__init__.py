"""The mathematics of risk, on plain arrays."""
