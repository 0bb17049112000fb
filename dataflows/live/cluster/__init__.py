"""How a job's processes start, find one another and keep in touch."""
