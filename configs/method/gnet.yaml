_target_: deepblip.methods.gnet.GNet
