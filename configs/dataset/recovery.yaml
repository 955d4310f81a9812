_target_: deepblip.datasets.recovery.Recovery
