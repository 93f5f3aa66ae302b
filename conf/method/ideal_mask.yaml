# Masks made from the true sources. It needs a track with references.
_target_: torchsep.separation.IdealMask
power: 2
phase: ${phase}
framing: ${framing}
