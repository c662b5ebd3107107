"""What the demo needs beside the service: a broker, processes and made-up news."""
