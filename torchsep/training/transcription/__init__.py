"""Train networks that hear onsets, notes and their players."""
