"""What all simulated designs share. `datasets` makes them public."""
