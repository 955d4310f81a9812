_target_: deepblip.methods.gnet.OurGNet
