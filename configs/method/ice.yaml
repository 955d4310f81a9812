_target_: deepblip.methods.ice.ICE
