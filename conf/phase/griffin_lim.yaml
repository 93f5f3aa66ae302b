_target_: torchsep.dsp.GriffinLim
iterations: 32
momentum: 0.9
start: given  # from the mixture's phase, or zero
