"""The physics of the network: its DC and AC equations, and the AC power flow."""
