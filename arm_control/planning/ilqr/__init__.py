"""This package has iLQR, and the Riccati recursion that it shares with LQR."""
