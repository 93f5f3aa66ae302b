"""What tells instruments apart, for the classifiers and for note assignment."""
