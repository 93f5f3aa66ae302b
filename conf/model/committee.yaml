# The former name of ensemble.
defaults:
  - ensemble
