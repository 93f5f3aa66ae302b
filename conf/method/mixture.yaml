# The score of doing nothing. It needs a track with references.
_target_: torchsep.separation.Unseparated
