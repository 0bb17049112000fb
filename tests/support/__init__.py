"""What tests and benchmarks stand on: a real broker, images, and the job as a process."""
