_target_: deepblip.methods.backbones.lstm.LSTM
