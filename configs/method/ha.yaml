_target_: deepblip.methods.ha.HistoryAdjusted
