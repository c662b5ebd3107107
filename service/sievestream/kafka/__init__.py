"""The shell around the core: Faust agents, Kafka clients and the state table."""
