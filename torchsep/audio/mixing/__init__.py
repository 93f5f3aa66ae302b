"""Mix solo recordings, and put them in rooms."""
