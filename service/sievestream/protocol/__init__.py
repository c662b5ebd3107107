"""What the coordinator and the workers share: messages, and the interface to selecting."""
