"""What is said: messages, the Sec. II-F lists, plans, and their framing."""
