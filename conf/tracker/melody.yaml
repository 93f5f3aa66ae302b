# @package _global_
# The singer's pitch in a mix, by the vocal network.
tracker:
  _target_: torchsep.analysis.Melody
  voices: ${voices}
  threshold: 0.25  # raise it for fewer voiced frames
  checkpoint: vocals
  separator:  # null listens to the mixture, which is quicker and worse
    _target_: torchsep.separation.Vocals
    checkpoint: ${..checkpoint}
