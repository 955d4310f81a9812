"""What the neural methods share: batches, layers, small networks and the one training path."""
