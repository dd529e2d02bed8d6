"""Movement and body position from a chest strap's accelerometer. Rules only: nothing is trained."""
