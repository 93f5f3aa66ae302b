# Drums against pitched instruments: the mean of median filters at three resolutions.
# The medians along frequency are short, because a kick drum is only about 100 Hz wide.
# The shortest window keeps a voice, whose pitch moves, out of the drums.
defaults:
  - hpss@separators.short
  - hpss@separators.middle
  - hpss@separators.long
  - _self_

_target_: torchsep.separation.Average
separators:
  short:
    seconds: 0.25
    hertz: 200
    framing:
      _target_: torchsep.dsp.Framing
      seconds: 0.0464
  middle:
    seconds: 0.5
    hertz: 100
    framing:
      _target_: torchsep.dsp.Framing
      seconds: 0.0929
  long:
    seconds: 0.6
    hertz: 70
    framing:
      _target_: torchsep.dsp.Framing
      seconds: 0.1858
