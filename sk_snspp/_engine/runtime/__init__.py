"""What a fit runs on: numbers, threads and the clock."""
