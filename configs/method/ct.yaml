_target_: deepblip.methods.ct.CausalTransformer
