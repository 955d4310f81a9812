_target_: deepblip.methods.ice_boosted.BoostedICE
