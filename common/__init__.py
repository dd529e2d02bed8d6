"""What devices, signal processing and the stream all need. It imports none of them."""
