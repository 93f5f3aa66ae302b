# Components with the same channel gains.
_target_: torchsep.separation.PositionGrouping
