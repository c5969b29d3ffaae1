"""The kinds of model that turn a block of channels into the rate of each stream."""
