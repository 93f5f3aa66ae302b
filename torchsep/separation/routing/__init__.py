"""The default method: it listens to each recording, and picks the separator that suits it."""
