"""The live job: `gsr run`, its state folder, its processes and what it shows of itself."""
