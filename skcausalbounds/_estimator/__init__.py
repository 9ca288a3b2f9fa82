"""The estimator: it validates, delegates and stores."""
