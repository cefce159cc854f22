"""The set-up that the public functions share."""
