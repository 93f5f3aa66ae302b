"""The layers of the networks at inference."""
