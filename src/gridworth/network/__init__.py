"""Power flow on plain arrays: shift factors, and the least load that a state must shed."""
