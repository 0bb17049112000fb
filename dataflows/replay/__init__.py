"""`gsr replay`: the live job's dataflow over files or a stretch of a topic, with a score."""
