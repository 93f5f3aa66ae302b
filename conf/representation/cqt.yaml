# The constant-Q transform.
_target_: torchsep.analysis.CQTSpectra
bins_per_octave: 24
