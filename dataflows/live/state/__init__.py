"""The state folder: what is in it, whether a job may go on from it, and the commands on it."""
