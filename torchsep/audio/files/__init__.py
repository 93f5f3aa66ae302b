"""Read and write sound files, whole or piece by piece."""
