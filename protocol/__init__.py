"""What all processes share: messages, lists, framing, links and MDS coding."""
