# By the true sources, so it needs a track with references.
_target_: torchsep.separation.OracleGrouping
