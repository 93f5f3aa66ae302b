# museval's own code for the v4 measures.
_target_: torchsep.metrics.museval.museval_bss_eval
_partial_: true
