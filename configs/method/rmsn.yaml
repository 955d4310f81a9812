_target_: deepblip.methods.rmsn.RMSN
