"""`gsr replay`: the live job's dataflow over a file or a stretch of a topic, scored and summed up."""
