"""From eigenvectors to sources: scan, fit, detection and diagnostics."""
