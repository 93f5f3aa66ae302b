# @package _global_
# A small network, which hears soft attacks and slurs, blended with the flux.
defaults:
  - log_flux
  - _self_

detector:
  _target_: torchsep.analysis.LearnedOnsets
  checkpoint: onsets  # the shipped one, or the model.ckpt of torchsep train model=onsets
  threshold: 0.45  # from 0 to 1; raise it for fewer onsets
  flux: 1  # its weight; 0 is the network alone
