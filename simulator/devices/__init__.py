"""One module for each kind of device: its data, and its part in models, plant and trace."""
