"""Speed, as ratios measured side by side. Each module's `run` gives rows of the one table."""
