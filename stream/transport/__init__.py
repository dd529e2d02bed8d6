"""What both ends of a ZeroMQ connection share: sockets, keys and catch-up messages."""
