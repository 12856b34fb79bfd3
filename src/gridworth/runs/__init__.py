"""Long computations as numbered batches: workers, seeds, and estimates that merge."""
