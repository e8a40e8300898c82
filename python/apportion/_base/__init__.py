"""What every part shares: runs, players, semivalues, options and optional imports."""
