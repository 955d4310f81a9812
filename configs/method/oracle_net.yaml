_target_: deepblip.methods.oracle_net.OracleNet
