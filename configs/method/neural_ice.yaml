_target_: deepblip.methods.neural_ice.NeuralICE
