"""The `emi-daemon` and `emictl` commands. Nothing in here is for import by other programs."""
