"""What all the engine shares: vector loops, threads, the clock and the machine's costs."""
