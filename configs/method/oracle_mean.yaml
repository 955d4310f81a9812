_target_: deepblip.methods.oracle_mean.OracleMean
