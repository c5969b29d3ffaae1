"""Where training channels come from."""
