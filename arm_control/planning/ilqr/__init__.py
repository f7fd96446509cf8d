"""iLQR, and the Riccati equation that it shares with LQR."""
