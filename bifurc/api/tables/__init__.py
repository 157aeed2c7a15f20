"""From what a search found to Datasets, and back."""
