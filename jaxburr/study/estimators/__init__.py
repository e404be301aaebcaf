"""What a study estimates with: one file for each kind, on the protocol of `base`."""
