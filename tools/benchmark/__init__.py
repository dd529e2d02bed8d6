"""Speed, latency and memory, beside peers where there are any. Linux only."""
