"""The labelled, lazy steps: from Datasets to arrays and back."""
