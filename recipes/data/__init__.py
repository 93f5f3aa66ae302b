"""Get the public recordings of docs/data.md, and build the sets. See ``__main__``."""
