_target_: deepblip.methods.zero.Zero
