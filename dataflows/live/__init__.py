"""The live job: `gsr run`, its state folder, its processes and its monitoring."""
