# @package _global_
# The singer's pitch in a mix, by the vocal network.
tracker:
  _target_: torchsep.analysis.Melody
  voices: ${voices}
  threshold: 0.4  # raise it for fewer voiced frames
  checkpoint: vocals
