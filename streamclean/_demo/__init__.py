"""The sample data, and the demo that repairs it on a live topic."""
