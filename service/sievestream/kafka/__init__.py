"""The I/O around the two state machines: Faust agents, Kafka clients and the state table."""
