# Components whose mel spectra correlate.
_target_: torchsep.separation.TimbreGrouping
