# The short-time Fourier transform.
_target_: torchsep.analysis.STFTSpectra
