"""Music whose beats and bars are known, for the `beats` model. See ``__main__``."""

RATE, SECONDS = 22050, 18
LENGTH = RATE * SECONDS
