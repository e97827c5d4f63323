"""The curve and the noise for one unknown, and their posterior."""
