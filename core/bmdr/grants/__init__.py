"""From error rates to decisions: the MCSs, and the group."""
