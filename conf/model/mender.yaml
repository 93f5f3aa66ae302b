# The former name of mask_refiner.
defaults:
  - mask_refiner
