"""The paths of a channel response: what coherence over frequency adds to `estimation`."""
