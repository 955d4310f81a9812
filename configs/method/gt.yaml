_target_: deepblip.methods.gt.GTransformer
