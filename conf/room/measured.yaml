# One file with a channel per source, or a list with a file per source.
_target_: torchsep.audio.MeasuredRoom
path: ???
