"""From data to eigenvectors: validation, whitening and the model order."""
