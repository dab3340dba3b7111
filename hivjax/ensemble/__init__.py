"""Parameter sets in numbers: designs, `simulate` and `sweep`."""
